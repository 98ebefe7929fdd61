// Live parts of a page: say when they are stale, and refresh them without disturbing the reader.
const lastAnswers = new WeakMap();
const showUnreachable = (shown) => { document.getElementById("unreachable").hidden = !shown; };

document.addEventListener("htmx:afterRequest", ({ detail }) => {
  showUnreachable(detail.xhr.status === 0 || detail.xhr.status >= 500);
});

// Replacing a part with its equal would only lose the reader's selection and place.
document.addEventListener("htmx:beforeSwap", ({ detail }) => {
  if (detail.requestConfig.verb === "get" && lastAnswers.get(detail.target) === detail.serverResponse) {
    detail.shouldSwap = false;
  }
  lastAnswers.set(detail.target, detail.serverResponse);
});

// A refresh must not throw the keyboard back to the top of the page. htmx sees to controls with an id.
const twinsOf = ({ tagName, href, textContent }) => [...document.querySelectorAll(tagName)]
  .filter((each) => (href ? each.href === href : each.textContent === textContent));
let focused, place;
document.addEventListener("htmx:beforeSwap", () => {
  focused = document.activeElement.closest("a, button, summary");
  place = focused && twinsOf(focused).indexOf(focused);
});
document.addEventListener("htmx:afterSwap", () => {
  if (focused && document.activeElement === document.body) twinsOf(focused)[place]?.focus({ preventScroll: true });
});

// A tab that nobody sees need not poll.
document.addEventListener("htmx:beforeRequest", (event) => {
  if (document.hidden && event.detail.requestConfig.verb === "get") event.preventDefault();
});

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

// A chart with an axis shows its values under the pointer or the finger.
const readoutsOf = new WeakMap();
function showReadout(event) {
  const plot = event.target.closest?.("[data-readouts]");
  for (const other of document.querySelectorAll(".plot .readout")) other.hidden = true;
  if (!plot) return;
  if (!readoutsOf.has(plot)) readoutsOf.set(plot, JSON.parse(plot.dataset.readouts));
  const frame = plot.querySelector(".chart").getBoundingClientRect();
  const x = (100 * (event.clientX - frame.left)) / frame.width;
  const [, time, ...values] = readoutsOf.get(plot).findLast(([start]) => start <= x) ?? [];
  if (x > 100 || !values.some(Boolean)) return;
  const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const labels = plot.querySelectorAll(".legend li");
  const readout = plot.querySelector(".readout");
  readout.replaceChildren(element("small", time), ...values.flatMap((value, index) =>
    value ? [element("span", labels[index].textContent), element("b", `${value} ${plot.dataset.unit}`)] : []));
  readout.classList.toggle("left", x > 50);
  readout.hidden = false;
  for (const end of ["x1", "x2"]) plot.querySelector(".pointer").setAttribute(end, `${x}%`);
}
document.addEventListener("pointermove", showReadout);
document.addEventListener("pointerdown", showReadout);

// A second click must not send a command twice.
document.addEventListener("submit", (event) => {
  if (!("once" in event.target.dataset) || event.defaultPrevented) return;
  if (event.target.dataset.once === "sent") event.preventDefault();
  event.target.dataset.once = "sent";
});

window.addEventListener("pageshow", () => {
  for (const form of document.querySelectorAll("[data-once]")) form.dataset.once = "";
});

// Going back keeps what was typed into the form before.
document.addEventListener("click", (event) => {
  if (!event.target.closest("[data-back]") || history.length < 2) return;
  event.preventDefault();
  history.back();
});

// A changed filter starts at the first page, and stays in the address.
document.addEventListener("input", ({ target: { form } }) => {
  if (!form?.matches("[data-filters]")) return;
  form.elements.page.value = 1;
  history.replaceState(null, "", `?${new URLSearchParams(new FormData(form))}`);
});

// The menu under "More" closes as menus do.
const more = document.querySelector(".more");
for (const type of ["click", "focusin"]) {
  document.addEventListener(type, ({ target }) => { if (more && !more.contains(target)) more.open = false; });
}
more?.addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  more.open = false;
  more.querySelector("summary").focus();
});
