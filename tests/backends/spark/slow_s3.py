"""An S3 server that answers late: python slow_s3.py PORT SECONDS. It prints a line for each request."""

import sys
import time

from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple

if __name__ == "__main__":
    moto, delay = DomainDispatcherApplication(create_backend_app), float(sys.argv[2])

    def late(request, start_response):
        print(f"{time.time():.2f} {request['REQUEST_METHOD']} {request['RAW_URI']}\n", end="", flush=True)
        time.sleep(delay)
        return moto(request, start_response)

    run_simple("127.0.0.1", int(sys.argv[1]), late, threaded=True)
