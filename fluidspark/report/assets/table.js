// The tables: sorting, and the search of the communities.

function sortBy(head) {
  const table = head.closest("table");
  const body = table.tBodies[0];
  const current = head.getAttribute("aria-sort");
  const descending = current ? current === "ascending" : head.cellIndex > 0;
  const keyed = [...body.rows].map((row) => {
    const cell = row.cells[head.cellIndex];
    const text = cell.dataset.value ?? cell.textContent.replaceAll(",", "");
    // Community numbers can be 64-bit ids, which a Number would round.
    return [/^-?\d+$/.test(text) ? BigInt(text) : Number(text), row];
  });
  keyed.sort(([one], [other]) => ((one > other) - (one < other)) * (descending ? -1 : 1));
  body.replaceChildren(...keyed.map(([, row]) => row));
  table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

const filter = document.getElementById("filter");
const listed = [...document.querySelectorAll("#communities tbody tr")].map((row) => ({
  row,
  number: row.cells[0].dataset.value,
  members: [...row.querySelectorAll("bdi")].map((chip) => [chip, fold(chip.textContent), fold(chip.title)]),
}));

function search() {
  const query = fold(filter.value.trim()), matches = matcher(query);
  let shown = 0;
  for (const { row, number, members } of listed) {
    for (const [chip, ...names] of members) chip.classList.toggle("match", query !== "" && names.some(matches));
    row.hidden = query !== "" && number !== query && !row.querySelector(".match");
    const more = row.querySelector("details");
    if (more) more.open = more.querySelector(".match") !== null;
    shown += !row.hidden;
  }
  document.getElementById("found").value = query ? `${shown} of ${listed.length}` : "";
}

const unfold = () => document.getElementById("communities").classList.remove("folded");
document.querySelector("#listing .scroll").addEventListener("scroll", unfold);
filter.addEventListener("input", unfold);
filter.addEventListener("input", search);

// A link inside the page only scrolls. The address and the browser's history are kept for the picture's places.
document.addEventListener("click", (event) => {
  if (event.target.matches("th button")) sortBy(event.target.parentElement);
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  event.preventDefault();
  const target = document.getElementById(link.getAttribute("href").slice(1));
  if (target?.matches("tr")) {
    unfold();
    filter.value = "";  // the row may be hidden
    search();
    document.querySelector("tr.target")?.classList.remove("target");
    target.classList.add("target");
  }
  target?.scrollIntoView();
});
