// The picture's data, and questions about it. It has an entry for each *place*: the whole graph, and then the
// communities, depth first. Each place holds some members, whose entries (`id`, `name`, `confidence`...) follow
// the same order. `ties[d]` has each member's neighbours in its place of depth d.

const part = (name) => document.getElementById(`atlas-${name}`);
const letters = atob(part("data").content.textContent), bytes = new Uint8Array(letters.length);
for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
const data = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
const { size, depth, held } = data;

// What is shown: a place, or all the communities of a `level`; perhaps only the run `from`, `to` of their items;
// and perhaps a `member` that was looked for.
let view = { place: 0 };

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

const nameOf = (member) => String(data.name?.[member] || data.id[member]);
const isLeaf = (place) => ends[place] === place + 1 && !data.unlisted[place];
const levelOf = (place) => data.last_level[parents[place]] + 1;
const viewOf = (member) => ({ place: firsts.findLastIndex((first) => first <= member), member });
const placeOfNumber = (number) => data.number.indexOf(number);
const membersOf = (place) => Array.from({ length: firsts[ends[place]] - firsts[place] }, (_, at) => firsts[place] + at);

function tiesOf(member, place) {
  return counted(data.ties[depth[place]][member], ...(data.knows_ties || !place ? ["tie"] : ["edge in all", "edges in all"]));
}

// Orders members by their ties in a place, then by all their edges, and then by id.
function byTies(place) {
  const ties = data.ties[depth[place]], degrees = data.ties[0], { id } = data;
  return (one, other) => ties[other] - ties[one] || degrees[other] - degrees[one] || (id[one] > id[other]) - (id[one] < id[other]);
}

function bestMembers(place, count) {
  const best = [], order = byTies(place);
  for (let member = firsts[place]; member < firsts[ends[place]]; member++) {
    if (best.length === count && order(member, best.at(-1)) >= 0) continue;
    best.splice(best.findLastIndex((other) => order(other, member) <= 0) + 1, 0, member);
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

// The listed communities inside a place, by falling size: its parts, or those of a level. Then all that is left.
function itemsOf(place, level = data.last_level[place] + 1) {
  const items = [];
  let left = size[place];
  for (let inner = place + 1; inner < ends[place];) {
    if (data.last_level[inner] < level) {
      inner++;
    } else {
      items.push({ place: inner, size: size[inner] });
      left -= size[inner];
      inner = ends[inner];
    }
  }
  items.sort((one, other) => other.size - one.size);
  return left ? [...items, { rest: true, size: left }] : items;
}
