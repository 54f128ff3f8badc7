// Where the tiles go.

const LEAST_TILE = 2400;  // square pixels: smaller ones share a tile, which opens to show them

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
    if (item.rest || item.size * area >= LEAST_TILE * total) return tiles.push(item);
    if (!run || run.size + item.size > total / 8) tiles.push(run = { run: [], from: from + index, size: 0 });
    run.run.push(item);
    run.size += item.size;
  });
  return tiles.map((tile) => (tile.run?.length === 1 ? tile.run[0] : tile));
}

// The tile that an arrow key leads to: of those that touch that side, the one that shares most of it.
function tileBeside(tiles, tile, key) {
  const upright = key === "ArrowUp" || key === "ArrowDown", onward = key === "ArrowRight" || key === "ArrowDown";
  const [along, length, across, breadth] = upright ? ["y", "height", "x", "width"] : ["x", "width", "y", "height"];
  const gap = (other) => (onward ? other[along] - tile[along] - tile[length] : tile[along] - other[along] - other[length]);
  const shared = (other) => Math.min(tile[across] + tile[breadth], other[across] + other[breadth]) - Math.max(tile[across], other[across]);
  const ahead = tiles.filter((other) => other !== tile && gap(other) > -0.5 && shared(other) > 0.5);
  return ahead.sort((one, other) => Math.round(gap(one)) - Math.round(gap(other)) || shared(other) - shared(one))[0];
}
