// The words around the picture: the side panel, and the path to the place.

const FIRST_ROWS = 6;

// `describeRow` gives an item's text, its amount, and the view that it leads to, if any.
function section(name, heading, items, describeRow, note) {
  if (!items.length && !note) return null;
  const list = fillByTurns(element("ul", ""), items, FIRST_ROWS, (item) => {
    const [text, amount, next] = describeRow(item), cells = [element("span", "", text), element("small", "", amount)];
    const row = element("li", "", next ? button("", () => go(next), ...cells) : element("div", "", ...cells));
    row.title = text;
    return row;
  });
  return element("section", name, element("h4", "", heading), list, note && element("p", "", note));
}

function communityRow([number, amount]) {
  const place = placeOfNumber(number);
  return place < 0 ? [`Community ${number}`, amount] : [shortTitle(place), amount, { place }];
}

function factsOf(place) {
  const edges = counted(data.internal_edges[place], "edge"), number = data.number[place];
  if (!place) return [`${vertices(size[0])} and ${edges}.`];
  const share = (100 * size[place] / size[0]).toLocaleString("en-US", { maximumSignificantDigits: 2 });
  const [stability, surprise] = data.trust[number] ?? [], [event, before] = data.changes[place] ?? [];
  return [
    `${number && `Community ${number}. `}${vertices(size[place])}, ${share}% of all. ${edges} inside, ${grouped(data.external_edges[place])} out.`,
    stability !== undefined && `Stability ${stability.toFixed(2)}, where 1 means that other seeds find the same. Surprise ${surprise.toFixed(1)}, where under 1 may be chance.`,
    event && (event === "born" ? "New since the last run." : `Its members have changed since the last run, when it had ${vertices(before)}.`),
  ];
}

function aboutMember(member, place) {
  const confidence = data.confidence?.[member] ?? null, runnerUp = data.runner_up?.[member];
  const where = isLeaf(place) ? "here" : "in one of the parts that are too small to list";
  const shares = (data.also_in[member] ?? []).map(([number, strength]) => [number, `strength ${strength.toFixed(2)}`]);
  return [
    element("p", "sought", `${nameOf(member)} is ${where}.`, confidence !== null && ` Confidence ${confidence.toFixed(2)}.`),
    section("runner-up", "Its runner-up", runnerUp ? [[runnerUp, ""]] : [], communityRow),
    section("also-in", "It is also in", shares, communityRow),
  ];
}

function describe() {
  const { place, level, member } = view, members = membersOf(place);
  const parts = isLeaf(place) ? [] : itemsOf(place, level).filter((item) => item.place);
  const near = (data.neighbours[place] ?? []).flatMap((other, at, all) => (at % 2 ? [] : [[other, all[at + 1]]]));
  const unknown = data.has_edges ? "They are too small to list." : "The edges are not at hand: see below the picture.";
  const doubtful = data.confidence ? members.toSorted((one, other) => data.confidence[one] - data.confidence[other]) : [];
  const unlisted = level === undefined ? data.unlisted[place] : data.level_counts[level] - parts.length;
  part("about").replaceChildren(...[
    element("h3", "", titleOf(place)),
    ...factsOf(place).map((text) => text && element("p", "", text)),
    ...(member === undefined ? [] : aboutMember(member, place)),
    section("traits", "Common traits", data.traits[place] ?? [], ([column, value, share]) => [`${column}: ${value}`, `${share}%`]),
    section("members", "Best-connected members", isLeaf(place) ? [] : members.toSorted(byTies(place)), (each) => [nameOf(each), tiesOf(each, place), viewOf(each)]),
    section("neighbours", "Neighbours", near, ([other, edges]) => [shortTitle(other), counted(edges, "edge"), { place: other }], data.external_edges[place] > 0 && !near.length && unknown),
    section("parts", "Parts", parts, (item) => [shortTitle(item.place), grouped(item.size), { place: item.place }], unlisted > 0 && `${grouped(unlisted)} more are too small to list.`),
    section("doubtful", "Least sure members", doubtful, (each) => [nameOf(each), data.confidence[each]?.toFixed(2), viewOf(each)]),
    section("shared", "Members of several communities", members.filter((each) => data.also_in[each]), (each) => [nameOf(each), `in ${data.also_in[each].length + 1}`, viewOf(each)]),
  ].filter(Boolean));
  part("about").scrollTop = 0;
}

// A community's best member is often its parent's too, so each step is named by what those above have not used.
function drawPath() {
  const places = [], used = new Set();
  for (let place = view.place; place > 0; place = parents[place]) places.unshift(place);
  const fresh = (texts) => texts.find((text) => !used.has(text) && used.add(text));
  const steps = places.map((place) => {
    const trait = fresh((data.traits[place] ?? []).filter(([, , share]) => share > 50).map(([, value]) => `${value}: `)) ?? "";
    const name = fresh(bestMembers(place, places.length).map(nameOf)) ?? vertices(size[place]);
    return button("", () => go({ place }), data.level_counts.length > 1 && element("small", "", `level ${levelOf(place)} `), trait + name);
  });
  steps.unshift(button("", () => go({ place: 0 }), titleOf(0)));
  if (view.level !== undefined) steps.push(button("", () => go({ place: 0, level: view.level }), `all of level ${view.level}`));
  if (view.to) steps.push(button("", () => {}, `${grouped(view.from + 1)} to ${grouped(view.to)} by size`));
  steps.at(-1).setAttribute("aria-current", "location");
  part("path").replaceChildren(...steps);
  part("up").disabled = steps.length === 1;
}
