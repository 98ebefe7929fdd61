// A question that depends on another shows only with the answers that need it.
function showAsked() {
  for (const part of document.querySelectorAll("[data-when]")) {
    const answer = part.closest("form").elements[part.dataset.when].value;
    part.hidden = !part.dataset.is.split(" ").includes(answer);
  }
}
document.addEventListener("change", showAsked);
showAsked();

// Asking a device takes a while: say so, and do not ask twice.
document.addEventListener("submit", (event) => {
  if (!event.target.matches("[data-busy]") || event.defaultPrevented) return;
  if (event.target.ariaBusy) event.preventDefault();
  event.target.ariaBusy = "true";
});
window.addEventListener("pageshow", () => {
  for (const form of document.forms) form.ariaBusy = null;
});

document.querySelector("[data-print]")?.addEventListener("click", () => print());

// After a restart at the same address, go on by itself. Until then, the old process answers with this page.
const comeback = document.querySelector("[data-when-back]");
async function goOnWhenBack() {
  const page = await fetch("/setup/apply").then((answer) => answer.text()).catch(() => null);
  if (page && !page.includes("data-when-back")) location.assign(comeback.href);
  else setTimeout(goOnWhenBack, 1000);
}
if (comeback?.origin === location.origin) setTimeout(goOnWhenBack, 1000);
