// The picture: communities as tiles, or the members of one that has no parts as a list.

const picture = part("picture");
const HUES = JSON.parse(part("data").dataset.hues);
const FIRST_MEMBERS = 300;
const CHANGES = { born: "new", grew: "grew", shrank: "shrank", continued: "changed" };

let openTiles = [];  // those that lead somewhere, each with its `box`

function colourOf(place, rank) {
  return data.colours[data.number[place]] ?? HUES[rank % HUES.length];
}

// A tile, and two levels of what is in it, as far as that would show.
function paint(context, item, colour, nesting) {
  const { x, y, width, height } = item, gap = nesting ? 0.5 : 1.5;
  const box = { x: x + gap, y: y + gap, width: width - 2 * gap, height: height - 2 * gap };
  const inner = item.run ?? (item.place && nesting < 2 && width * height > 400 && !isLeaf(item.place) ? itemsOf(item.place) : []);
  const shows = inner.length && width * height > 40 * inner.length, grey = item.rest && !nesting;
  context.globalAlpha = grey ? 0.16 : (nesting ? 0 : 0.14) + (shows ? 0 : 0.3);
  context.fillStyle = grey ? "#667085" : colour;
  context.fillRect(box.x, box.y, box.width, box.height);
  if (shows) for (const each of layOut(inner, box)) paint(context, each, colour, nesting + 1);
}

// Its traits, its title and its amount.
function captionOf(tile, listed) {
  if (tile.place) {
    const change = CHANGES[data.changes[tile.place]?.[0]];
    return [traitsOf(tile.place), titleOf(tile.place), vertices(tile.size) + (change ? ` · ${change}` : "")];
  }
  if (tile.run) {
    const [most, least] = [tile.run[0].size, tile.run.at(-1).size];
    return ["", communities(tile.run.length), `of ${least < most ? `${grouped(least)} to ` : ""}${vertices(most)}`];
  }
  const count = view.level === undefined ? data.unlisted[view.place] : data.level_counts[view.level] - listed;
  return ["", counted(count, "more community", "more communities"), `${vertices(tile.size)}; too small to list`];
}

// As many lines of a caption as the tile has room for.
function linesOf(tile, [traits, title, amount], small) {
  const room = Math.max(Math.floor((tile.height - 8) / (small ? 13.5 : 18)), 1), lines = element("span", "");
  let left = room - (room > 2);
  for (const text of [traits, title].filter(Boolean)) {
    const line = element(lines.firstChild ? "span" : "strong", "", text);
    const most = Math.min(left, 3, Math.ceil(text.length * (small ? 8 : 10) / (tile.width - 16)));
    line.style.webkitLineClamp = most;
    if (most > 0) lines.append(line);
    left -= most;
  }
  if (room > 2) lines.append(element("small", "", amount));
  lines.hidden = tile.width < 44;
  return lines;
}

function boxOf(tile, caption) {
  const small = tile.width < 130 || tile.height < 70, lines = linesOf(tile, caption, small);
  const next = tile.run ? { place: view.place, level: view.level, from: tile.from, to: tile.from + tile.run.length } : { place: tile.place };
  const box = tile.rest ? element("div", "tile", lines) : button("tile", () => go(next), lines);
  box.classList.toggle("sought", Boolean(tile.rest) && view.member !== undefined);
  box.classList.toggle("small", small);
  box.title = caption.filter(Boolean).join("\n");
  if (!tile.rest) box.setAttribute("aria-label", box.title);
  box.dataset.size = tile.size;
  Object.assign(box.style, { left: `${tile.x}px`, top: `${tile.y}px`, width: `${tile.width}px`, height: `${tile.height}px` });
  return box;
}

function drawTiles() {
  const { place, level, from = 0, to } = view, { clientWidth: width, clientHeight: height } = picture;
  const items = itemsOf(place, level), listed = items.filter((item) => item.place).length;
  const tiles = layOut(tilesOf(items.slice(from, to), from, width * height), { x: 0, y: 0, width, height });
  const canvas = element("canvas"), context = canvas.getContext("2d");
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  context.scale(devicePixelRatio, devicePixelRatio);
  tiles.forEach((tile, rank) => {
    paint(context, tile, colourOf(tile.place, from + rank), 0);
    tile.box = boxOf(tile, captionOf(tile, listed));
  });
  openTiles = tiles.filter((tile) => !tile.rest);
  picture.replaceChildren(canvas, ...tiles.map((tile) => tile.box));
}

function drawMembers() {
  const { place, member } = view, members = membersOf(place).sort(byTies(place)), missing = size[place] - members.length;
  const list = fillByTurns(element("ul", "member-list"), members, Math.max(FIRST_MEMBERS, members.indexOf(member) + 1), (each) => {
    const amount = tiesOf(each, place) + (data.confidence ? ` · confidence ${data.confidence[each]?.toFixed(2)}` : "");
    return element("li", each === member ? "sought" : "", button("", () => go({ place, member: each }), element("span", "", nameOf(each)), element("small", "", amount)));
  });
  openTiles = [];
  picture.replaceChildren(element("h4", "", "Members"), list);
  if (missing) picture.append(element("p", "", `${counted(missing, "more is", "more are")} not listed on this page.`));
  picture.scrollTop = (list.querySelector(".sought")?.offsetTop ?? 0) - picture.clientHeight / 2;
}

function draw() {
  picture.classList.toggle("members-only", isLeaf(view.place));
  if (isLeaf(view.place)) drawMembers();
  else drawTiles();
}
