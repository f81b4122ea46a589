// Draws the JSON API. Text only ever becomes text nodes, never markup.

const REFRESH_MS = 5000;
const MAX_APPS = 200;
const MAX_SHUFFLES = 12;
const PLOT = { width: 1100, height: 170, left: 84, top: 10, bottom: 22 };

const byId = (id) => document.getElementById(id);
const sum = (items, pick) => items.reduce((total, item) => total + pick(item), 0);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat());
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function size(bytes) {
  const unit = Math.min(5, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const name = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"][unit];
  return `${(bytes / 1024 ** unit).toFixed(unit ? 1 : 0)} ${name}`;
}

const gauge = (value, max) => [html("meter", { value, max }), `${size(value)} of ${size(max)}`];
const verdict = (text, isGood) => html("span", { class: isGood ? "good" : "bad" }, text);
const nothing = (text) => html("p", { class: "none" }, text);

function table(id, heads, rows) {
  const row = (tag) => (cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const content = rows.length ? html("table", {}, row("th")(heads), rows.map(row("td"))) : nothing("None");
  byId(id).replaceChildren(content);
}

// `draw` gets functions from a fraction of the width, and from a value, to coordinates.
function plot(id, { most, unit, ends }, draw) {
  const { width, height, left, top, bottom } = PLOT;
  const x = (fraction) => left + fraction * (width - left);
  const y = (value) => height - bottom - (value / (most || 1)) * (height - bottom - top);
  const grid = [0, most / 2, most].flatMap((value) => [
    svg("line", { x1: left, x2: width, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, size(value) + unit),
  ]);
  const labels = ends.map((text, end) =>
    svg("text", { x: x(end), y: height - 4, "text-anchor": end ? "end" : "start" }, text));
  byId(id).replaceChildren(svg("svg", { viewBox: `0 0 ${width} ${height}` }, grid, labels, draw(x, y)));
}

function showTotals({ servers, apps }) {
  const disks = servers.flatMap((server) => server.disks);
  const totals = {
    "Servers up": `${servers.filter((server) => server.state === "up").length} of ${servers.filter((server) => server.state !== "gone").length}`,
    Apps: `${apps.length}`,
    "In memory": size(sum(servers, (server) => server.memory_stored_bytes)),
    "On disk": size(sum(disks, (disk) => disk.used_bytes)),
    "Free on disk": size(sum(disks, (disk) => disk.free_bytes)),
  };
  const stores = servers.flatMap((server) => server.object_store ?? []);
  if (stores.length) totals["In the object store"] = size(sum(stores, (store) => store.attached_bytes));
  const card = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  byId("totals").replaceChildren(...Object.entries(totals).map(card));
}

function serverRow(server) {
  const disk = ({ path, state, io, used_bytes, free_bytes }) =>
    html("div", { title: `${path} (${io})` },
      verdict(state, state === "ok"), ` ${size(used_bytes)} used, ${size(free_bytes)} free`);
  const used = server.memory_stored_bytes + server.memory_work_bytes;
  return [
    server.id,
    server.address,
    server.state === "gone" ? server.state : verdict(server.state, server.state === "up"),
    Object.entries(server.labels).sort().map((pair) => pair.join("=")).join(" "),
    server.answered ? gauge(used, server.memory_budget_bytes) : server.state === "gone" ? "" : "no answer",
    [...server.disks.map(disk), server.object_store?.error ? verdict(server.object_store.error, false) : ""],
  ];
}

function appRow(app) {
  const link = ({ id, stored_bytes }) =>
    html("a", { href: `#${new URLSearchParams({ app: app.id, shuffle: id })}` }, `${id}: ${size(stored_bytes)}`);
  const largest = app.shuffles.toSorted((a, b) => b.stored_bytes - a.stored_bytes);
  const more = largest.length > MAX_SHUFFLES ? `and ${largest.length - MAX_SHUFFLES} smaller` : "";
  const links = largest.slice(0, MAX_SHUFFLES).flatMap((shuffle) => [link(shuffle), " "]);
  return [app.id, app.tenant, ...[app.stored_bytes, app.written_bytes, app.read_bytes].map(size), [...links, more]];
}

function showStatus(status) {
  byId("version").textContent = status.version;
  showTotals(status);
  table("servers", ["Server", "Address", "State", "Labels", "Memory", "Disks"], status.servers.map(serverRow));
  table("tenants", ["Tenant", "Stored", "Quota of each app"], status.tenants.map((tenant) => [
    tenant.name,
    tenant.quota_bytes === null ? size(tenant.stored_bytes) : gauge(tenant.stored_bytes, tenant.quota_bytes),
    tenant.app_quota_bytes === null ? "none" : size(tenant.app_quota_bytes),
  ]));
  const apps = status.apps.toSorted((a, b) => b.stored_bytes - a.stored_bytes).slice(0, MAX_APPS);
  table("apps", ["App", "Tenant", "Stored", "Written", "Read", "Shuffles"], apps.map(appRow));
  if (apps.length < status.apps.length) byId("apps").append(nothing(`The largest ${apps.length} are shown.`));
}

function showThroughput({ samples }) {
  if (samples.length < 2) return byId("throughput").replaceChildren(nothing("No samples yet"));
  const kinds = ["written", "read"];
  const rate = (sample, kind) => sample[`${kind}_bytes_per_second`];
  const most = Math.max(1024, ...samples.flatMap((sample) => kinds.map((kind) => rate(sample, kind))));
  const ends = [samples[0], samples.at(-1)].map((end) => new Date(end.unix_seconds * 1000).toLocaleTimeString());
  plot("throughput", { most, unit: "/s", ends }, (x, y) => kinds.map((kind) => {
    const points = samples.map((sample, at) => `${x(at / (samples.length - 1))},${y(rate(sample, kind))}`);
    return svg("polyline", { class: kind, points: points.join(" ") });
  }));
}

function describeSkew({ largest: [hottest], median_bytes, skewed_partitions, complete }) {
  if (!hottest) return "It holds nothing.";
  const times = (hottest.bytes / Math.max(1, median_bytes)).toFixed(1);
  const finding = skewed_partitions ? `Skewed partitions: ${skewed_partitions}.` : "No skew.";
  return [
    verdict(finding, !skewed_partitions),
    ` Partition ${hottest.partition} is the largest, with ${size(hottest.bytes)}: `,
    `${times} times the median of ${size(median_bytes)}.`,
    complete ? "" : " Some servers did not answer.",
  ];
}

// Not refreshed with the rest: measuring makes servers walk the shuffle's indexes.
async function showShuffle() {
  const chosen = new URLSearchParams(location.hash.slice(1));
  byId("shuffle").hidden = !chosen.has("app");
  if (!chosen.has("app")) return;
  byId("shuffle-name").textContent = `Partitions of shuffle ${chosen.get("shuffle")} of ${chosen.get("app")}`;
  byId("skew").textContent = "Measuring";
  byId("partitions").replaceChildren();
  const hash = location.hash;
  const sizes = await ask(`partitions?${chosen}`);
  if (hash !== location.hash) return;
  const { bars, partitions, partitions_per_bar: width, skewed_above_bytes: limit } = sizes;
  byId("skew").replaceChildren(...[describeSkew(sizes)].flat());
  if (!bars.length) return;
  const most = Math.max(...bars);
  plot("partitions", { most, unit: "", ends: ["partition 0", `${partitions - 1}`] }, (x, y) => [
    ...bars.map((bytes, at) => svg("rect", {
      class: bytes > limit ? "bad" : "written",
      x: x(at / bars.length),
      width: (x(1 / bars.length) - x(0)) * 0.85,
      y: y(bytes),
      height: y(0) - y(bytes),
    }, svg("title", {}, `${width > 1 ? "largest from " : ""}partition ${at * width}: ${size(bytes)}`))),
    ...(limit < most ? [svg("line", { class: "bad", x1: x(0), x2: x(1), y1: y(limit), y2: y(limit) })] : []),
  ]);
}

async function ask(path) {
  // Not relative to the page's URL, which fetch refuses if it holds a password.
  const response = await fetch(new URL(`api/v1/${path}`, location.origin + location.pathname));
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function report(error) {
  byId("trouble").hidden = !error;
  byId("trouble").textContent = error ? `The master does not answer: ${error.message}` : "";
}

async function refresh() {
  const shown = [ask("status").then(showStatus), ask("throughput").then(showThroughput)];
  await Promise.all(shown).then(() => report(null), report);
  setTimeout(refresh, REFRESH_MS);
}

addEventListener("hashchange", () => showShuffle().then(() => byId("shuffle").scrollIntoView(), report));
refresh();
showShuffle().catch(report);
