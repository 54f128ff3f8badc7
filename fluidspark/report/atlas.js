// The picture of the hierarchy. Its data has an entry for each *place*: the whole graph, and then the communities,
// depth first. Each place holds some members, whose entries (`id`, `name`, `ties`) follow the same order.
(async () => {
  const part = (name) => document.getElementById(`atlas-${name}`);
  const letters = atob(part("data").content.textContent), bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  const data = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
  const { size, depth, held, ties } = data;
  const HUES = JSON.parse(part("data").dataset.hues);
  const LEAST_TILE = 2400;  // square pixels: smaller ones share a tile, which opens to show them
  const picture = part("picture");

  // A place's descendants are those before `ends`, and its members those from `firsts[place]` to `firsts[ends[place]]`.
  const parents = new Int32Array(size.length);
  const ends = new Int32Array(size.length).fill(size.length);
  const firsts = new Int32Array(size.length + 1);
  for (let place = 0, open = []; place < size.length; place++) {
    while (open.length > depth[place]) ends[open.pop()] = place;
    parents[place] = open.at(-1) ?? -1;
    open.push(place);
    firsts[place + 1] = firsts[place] + held[place];
  }

  const grouped = (value) => value.toLocaleString("en-US");
  const counted = (count, one, many = `${one}s`) => `${grouped(count)} ${count === 1 ? one : many}`;
  const vertices = (count) => counted(count, "vertex", "vertices");
  const communities = (count) => counted(count, "community", "communities");
  const nameOf = (member) => String(data.name?.[member] || data.id[member]);
  const isLeaf = (place) => ends[place] === place + 1 && !data.unlisted[place];

  function element(tag, className, ...children) {
    const made = document.createElement(tag);
    if (className) made.className = className;
    made.append(...children.filter(Boolean));
    return made;
  }

  function button(className, action, ...children) {
    const made = element("button", className, ...children);
    made.type = "button";
    made.addEventListener("click", action);
    return made;
  }

  function bestMembers(place, count) {
    const best = [];
    for (let member = firsts[place]; member < firsts[ends[place]]; member++) {
      if (best.length === count && ties[member] <= ties[best.at(-1)]) continue;
      best.splice(best.findLastIndex((other) => ties[other] >= ties[member]) + 1, 0, member);
      best.length = Math.min(best.length, count);
    }
    return best;
  }

  function titleOf(place, count = 3) {
    if (!place) return "The whole graph";
    const label = data.labels[data.number[place]];
    const names = bestMembers(place, count).map(nameOf).join(", ") || vertices(size[place]);
    return label ? `${label}: ${names}` : names;
  }

  const traitsOf = (place) => (data.traits[place] ?? []).map(([, value, share]) => `${value} ${share}%`).join(" · ");

  function shortTitle(place) {
    const traits = data.traits[place]?.slice(0, data.traits[place][0][2] > 50 ? 1 : 2);
    return traits ? `${traits.map(([, value]) => value).join(", ")}: ${titleOf(place, 1)}` : titleOf(place, 2);
  }

  // What a place is made of, by falling size: its parts, or its members; and then all that is not listed.
  function itemsOf(place) {
    const items = [];
    let left = size[place];
    if (isLeaf(place)) {
      for (let member = firsts[place]; member < firsts[place + 1]; member++) items.push({ member, size: 1 });
    } else {
      for (let child = place + 1; child < ends[place]; child = ends[child]) items.push({ place: child, size: size[child] });
    }
    for (const item of items) left -= item.size;
    return left ? [...items, { rest: true, size: left }] : items;
  }

  // The squarified treemap of Bruls, Huizing and van Wijk (2000). It gives each item an x, y, width and height.
  function layOut(items, { x, y, width, height }) {
    let left = items.reduce((sum, item) => sum + item.size, 0);
    for (let start = 0; start < items.length;) {
      const upright = width >= height, side = upright ? height : width, scale = width * height / left;
      let end = start, sum = 0;
      for (let least = Infinity, most = 0, worst = Infinity; end < items.length; end++) {
        const next = items[end].size, thickness = (sum + next) * scale / side;
        [least, most] = [Math.min(least, next), Math.max(most, next)];
        const ratio = Math.max(thickness ** 2 / (least * scale), most * scale / thickness ** 2);
        if (ratio > worst) break;
        [worst, sum] = [ratio, sum + next];
      }
      const thickness = sum * scale / side;
      for (let along = 0; start < end; start++) {
        const length = side * items[start].size / sum;
        Object.assign(items[start], upright ? { x, y: y + along, width: thickness, height: length } : { x: x + along, y, width: length, height: thickness });
        along += length;
      }
      if (upright) [x, width] = [x + thickness, width - thickness];
      else [y, height] = [y + thickness, height - thickness];
      left -= sum;
    }
    return items;
  }

  // Items that are too small to click go in runs. A run is at most an eighth of the view, so opening it gains.
  function tilesOf(items, from, area) {
    const total = items.reduce((sum, item) => sum + item.size, 0), tiles = [];
    let run = null;
    items.forEach((item, index) => {
      if (item.rest || item.size * area >= LEAST_TILE * total * (item.place ? 1 : 2)) return tiles.push(item);
      if (!run || run.size + item.size > total / 8) tiles.push(run = { run: [], from: from + index, size: 0 });
      run.run.push(item);
      run.size += item.size;
    });
    return tiles.map((tile) => (tile.run?.length === 1 ? tile.run[0] : tile));
  }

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

  function captionOf(tile, place) {
    if (tile.place) return [traitsOf(tile.place), titleOf(tile.place), vertices(tile.size)];
    if (tile.run?.[0].place) {
      const [most, least] = [tile.run[0].size, tile.run.at(-1).size];
      return ["", communities(tile.run.length), `of ${least < most ? `${grouped(least)} to ` : ""}${vertices(most)}`];
    }
    const lead = tile.run?.find((each) => each.member === view.member) ?? tile.run?.[0];
    if (lead) return ["", `${nameOf(lead.member)} and ${grouped(tile.size - 1)} more`, ""];
    if (!tile.rest) return ["", nameOf(tile.member), counted(ties[tile.member], "tie")];
    if (isLeaf(place)) return ["", counted(tile.size, "more vertex", "more vertices"), "not listed on this page"];
    return ["", counted(data.unlisted[place], "more community", "more communities"), `${vertices(tile.size)}; too small to list`];
  }

  let view = { place: 0 };  // and perhaps the run `from`, `to` of its items, and a `member` that was looked for

  function draw() {
    const { place, from = 0, to, member } = view, { clientWidth: width, clientHeight: height } = picture;
    const tiles = layOut(tilesOf(itemsOf(place).slice(from, to), from, width * height), { x: 0, y: 0, width, height });
    const canvas = element("canvas"), context = canvas.getContext("2d");
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    context.scale(devicePixelRatio, devicePixelRatio);
    const boxes = tiles.map((tile, rank) => {
      const colour = tile.place || tile.run?.[0].place ? colourOf(tile.place, from + rank) : colourOf(place, place);
      paint(context, tile, colour, 0);
      const [traits, title, amount] = captionOf(tile, place);
      const small = tile.width < 130 || tile.height < 70, room = Math.max(Math.floor((tile.height - 8) / (small ? 13.5 : 18)), 1);
      const lines = element("span", "");
      let left = room - (room > 2);
      for (const text of [traits, title].filter((each) => each)) {
        const line = element(lines.firstChild ? "span" : "strong", "", text), most = Math.min(left, 3, Math.ceil(text.length * (small ? 8 : 10) / (tile.width - 16)));
        line.style.webkitLineClamp = most;
        if (most > 0) lines.append(line);
        left -= most;
      }
      if (amount && room > 2) lines.append(element("small", "", amount));
      lines.hidden = tile.width < 44;
      const next = tile.place ? { place: tile.place } : tile.run ? { place, from: tile.from, to: tile.from + tile.run.length } : null;
      const box = next ? button("tile", () => go(next), lines) : element("div", "tile", lines);
      const sought = member !== undefined && (tile.rest ? !isLeaf(place) : (tile.run ?? [tile]).some((each) => each.member === member));
      box.classList.toggle("sought", sought);
      box.classList.toggle("small", small);
      box.title = [traits, title, amount].filter(Boolean).join("\n");
      if (next) box.setAttribute("aria-label", box.title);
      box.dataset.size = tile.size;
      for (const [side, value] of Object.entries({ left: tile.x, top: tile.y, width: tile.width, height: tile.height })) box.style[side] = `${value}px`;
      return box;
    });
    picture.replaceChildren(canvas, ...boxes);
  }

  function list(heading, rows, note) {
    if (!rows.length && !note) return null;
    const items = rows.map(([text, amount, next]) => {
      const cells = [element("span", "", text), element("small", "", amount)];
      return element("li", "", next ? button("", () => go(next), ...cells) : element("div", "", ...cells));
    });
    return element("section", heading.split(" ").at(-1).toLowerCase(), element("h4", "", heading), element("ul", "", ...items), note && element("p", "", note));
  }

  function describe() {
    const { place, member } = view, parts = isLeaf(place) ? [] : itemsOf(place).filter((item) => item.place);
    const near = data.neighbours[place] ?? [], outer = data.external_edges[place], number = data.number[place];
    const more = parts.length + data.unlisted[place] - Math.min(parts.length, 6);
    const share = (100 * size[place] / size[0]).toLocaleString("en-US", { maximumSignificantDigits: 2 });
    const edges = counted(data.internal_edges[place], "edge");
    const unknown = data.has_edges ? "They are too small to list." : "The edges are not at hand: see below the picture.";
    part("about").replaceChildren(...[
      element("h3", "", titleOf(place)),
      element("p", "", place ? `${number && `Community ${number}. `}${vertices(size[place])}, ${share}% of all. ${edges} inside, ${grouped(outer)} out.` : `${vertices(size[0])} and ${edges}.`),
      member !== undefined && element("p", "sought", `${nameOf(member)} is ${isLeaf(place) ? "here" : "in one of the parts that are too small to list"}.`),
      list("Common traits", (data.traits[place] ?? []).map(([column, value, part]) => [`${column}: ${value}`, `${part}%`])),
      list("Best-connected members", bestMembers(place, 6).map((each) => [nameOf(each), counted(ties[each], "tie"), viewOf(each)])),
      list("Neighbours", near.flatMap((other, at) => (at % 2 ? [] : [[shortTitle(other), counted(near[at + 1], "edge"), { place: other }]])), outer > 0 && !near.length && unknown),
      list("Parts", parts.slice(0, 6).map((item) => [shortTitle(item.place), grouped(item.size), { place: item.place }]), more > 0 && `and ${grouped(more)} more`),
    ].filter(Boolean));
    const path = [];
    for (let each = place; each >= 0; each = parents[each]) path.unshift(button("", () => go({ place: each }), each ? shortTitle(each) : titleOf(0)));
    if (view.to) path.push(button("", () => {}, `${grouped(view.from + 1)} to ${grouped(view.to)} by size`));
    path.at(-1).setAttribute("aria-current", "location");
    part("path").replaceChildren(...path);
    part("up").disabled = !place && !view.to;
  }

  function show(next) {
    const focused = document.getElementById("atlas").contains(document.activeElement);
    view = next;
    draw();
    describe();
    if (focused) (picture.querySelector("button") ?? picture).focus({ preventScroll: true });
  }

  function go(next) {
    history.pushState({ view: next }, "");
    show(next);
    part("path").scrollIntoView({ block: "nearest" });
  }

  function up() {
    if (view.to || view.place) go({ place: view.to ? view.place : parents[view.place] });
  }

  function viewOf(member) {
    return { place: firsts.findLastIndex((first) => first <= member), member };
  }

  let folded = null;

  function find() {
    const query = fold(part("search").value.trim()), exact = [], partial = [];
    folded ??= data.id.map((id, member) => [fold(String(id)), data.name?.[member] ? fold(data.name[member]) : ""]);
    for (let member = 0; query && member < folded.length; member++) {
      const [id, name] = folded[member];
      if (id === query || name === query) exact.push(member);
      else if (partial.length < 500 && (matches(name, query) || matches(id, query))) partial.push(member);
    }
    const found = [...exact, ...partial.sort((one, other) => ties[other] - ties[one])].slice(0, 8);
    const covered = folded.length < size[0] ? ` among the ${grouped(folded.length)} that this page lists` : "";
    const rows = found.map((member) => button("", () => {
      part("results").replaceChildren();
      go(viewOf(member));
      picture.focus({ preventScroll: true });
    }, element("span", "", nameOf(member)), data.name?.[member] && element("small", "", String(data.id[member]))));
    part("results").replaceChildren(...rows, ...(query && !rows.length ? [element("p", "", `No such vertex${covered}.`)] : []));
  }

  const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

  document.getElementById("atlas").addEventListener("keydown", (event) => {
    const { key, target } = event, searching = part("search").parentElement.contains(target);
    const row = [...(searching ? part("results") : picture).querySelectorAll("button")];
    if (key === "Enter" && target === part("search")) row[0]?.click();
    else if (key === "Escape" && searching) part("results").replaceChildren(), part("search").focus();
    else if ((key === "Escape" || key === "Backspace") && !searching) up();
    else if (STEPS[key] && (searching ? /Up|Down/.test(key) : picture.contains(target))) row[row.indexOf(target) + STEPS[key]]?.focus();
    else return;
    event.preventDefault();
  });
  part("search").addEventListener("input", find);
  part("up").addEventListener("click", up);
  addEventListener("popstate", ({ state }) => state?.view && show(state.view));
  history.replaceState({ view }, "");
  show(view);
  let drawnWidth = picture.clientWidth;
  new ResizeObserver(() => drawnWidth !== (drawnWidth = picture.clientWidth) && draw()).observe(picture);
})();
