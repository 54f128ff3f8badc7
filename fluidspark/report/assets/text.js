// Wording, matching of names, and making elements. Users' text only ever enters the page as text nodes.

const grouped = (value) => value.toLocaleString("en-US");
const counted = (count, one, many = `${one}s`) => `${grouped(count)} ${count === 1 ? one : many}`;
const vertices = (count) => counted(count, "vertex", "vertices");
const communities = (count) => counted(count, "community", "communities");

// Letters that Unicode does not take apart into a plain letter and an accent.
const PLAIN = { ø: "o", æ: "ae", œ: "oe", ß: "ss", ð: "d", đ: "d", þ: "th", ł: "l", ı: "i", ħ: "h" };

function fold(text) {
  const bare = text.normalize("NFKD").toLowerCase().replace(/[\u0300-\u036f'‘’ʼʻ`]/g, "");
  return bare.replace(/[øæœßðđþłıħ]/g, (letter) => PLAIN[letter]);
}

const isWhole = (text) => /^-?\d+$/.test(text);

// Gives a test of folded names: whether one has all the words of a folded query, in any order.
function matcher(query) {
  const words = query.split(/[\s,]+|(?<=\p{L})[-–](?=\p{L})/u);
  return (name) => {
    if (isWhole(query) && isWhole(name)) return name === query;  // or 7 would find 17 and 170
    if (words.every((word) => name.includes(word))) return true;
    const cut = name.indexOf("...");  // a long name has lost its middle
    return cut > 0 && query.startsWith(name.slice(0, cut)) && query.endsWith(name.slice(cut + 3));
  };
}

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

// Fills a container with the first items, and a button that adds more.
function fillByTurns(container, items, first, make) {
  const fill = (from, to) => {
    const rows = items.slice(from, to).map(make);
    container.append(...rows);
    if (to >= items.length) return rows;
    const more = element("li", "", button("more", () => {
      fill(to, to + Math.max(to, 50))[0].querySelector("button")?.focus();
      more.remove();
    }, `and ${grouped(items.length - to)} more`));
    container.append(more);
    return rows;
  };
  fill(0, first);
  return container;
}
