// Moving about: the address, the browser's history, the keys and the focus. It starts the page.

const atlas = document.getElementById("atlas");

function addressOf(next) {
  return `#${new URLSearchParams(Object.entries(next).filter(([, value]) => value !== undefined))}`;
}

// An address of another page's place, or a mangled one, gives the whole graph.
function viewOfAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const below = (name, limit) => (/^\d+$/.test(given.get(name)) && Number(given.get(name)) < limit ? Number(given.get(name)) : undefined);
  const member = below("member", data.id.length), level = below("level", data.level_counts.length);
  if (member !== undefined) return viewOf(member);
  const place = level === undefined ? below("place", size.length) ?? 0 : 0;
  const to = below("to", itemsOf(place, level).length + 1), from = below("from", to);
  return from === undefined ? { place, level } : { place, level, from, to };
}

function leadsTo(tile, { place, from }) {
  if (from !== undefined && place === view.place) return tile.run && tile.from <= from && from < tile.from + tile.run.length;
  return (tile.run ?? [tile]).some((item) => item.place <= place && place < ends[item.place]);
}

// The focus goes to the tile that was just left, unless the user is busy with something else.
function show(next) {
  const left = view, active = document.activeElement;
  const takesFocus = active !== slider && (active === document.body || atlas.contains(active));
  view = next;
  draw();
  describe();
  drawPath();
  drawLevel();
  const tile = openTiles.find((each) => leadsTo(each, left)) ?? openTiles[0];
  if (takesFocus && left !== next) (tile?.box ?? picture.querySelector(".sought button") ?? picture).focus({ preventScroll: true });
}

function go(next, replacing = false) {
  if (addressOf(next) !== addressOf(view)) history[replacing ? "replaceState" : "pushState"](null, "", addressOf(next));
  show(next);
  part("path").scrollIntoView({ block: "nearest" });
}

function up() {
  const { place, level, to } = view;
  if (to) go({ place, level });
  else if (place || level !== undefined) go({ place: Math.max(parents[place], 0) });
}

function step(from, key) {
  const tile = openTiles.find((each) => each.box === from);
  if (tile) return tileBeside(openTiles, tile, key)?.box.focus();
  const rows = [...picture.querySelectorAll("button")];
  rows[rows.indexOf(from) + (key === "ArrowDown" || key === "ArrowRight" ? 1 : -1)]?.focus();
}

document.addEventListener("keydown", (event) => {
  const { key, target } = event, { top, bottom } = atlas.getBoundingClientRect();
  if (event.defaultPrevented || event.altKey || event.ctrlKey || event.metaKey || target.type === "search") return;
  if ((key === "Escape" || key === "Backspace") && bottom > 0 && top < innerHeight) up();
  else if (key.startsWith("Arrow") && picture.contains(target)) step(target, key);
  else return;
  event.preventDefault();
});
// The second click of a double click would land on whatever the first brought there.
picture.addEventListener("click", (event) => event.detail > 1 && event.stopPropagation(), true);
part("up").addEventListener("click", up);
addEventListener("popstate", () => show(viewOfAddress()));

show(view = viewOfAddress());
if (part("search").value && !location.hash) part("search").focus();
let drawnWidth = picture.clientWidth;
new ResizeObserver(() => drawnWidth !== (drawnWidth = picture.clientWidth) && openTiles.length && draw()).observe(picture);
