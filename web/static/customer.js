// A charge can begin or end while the page is open. The form then folds or unfolds, unless someone is using it.
for (const charger of document.querySelectorAll(".charger")) {
  const details = charger.querySelector("details");
  const isCharging = () => charger.querySelector("[data-charging=wish]") !== null;
  let wasCharging = isCharging();
  let inUse = details.querySelector("[role=alert]") !== null;
  details.addEventListener("input", () => { inUse = true; });
  document.addEventListener("htmx:afterSwap", () => {
    if (isCharging() === wasCharging) return;
    wasCharging = isCharging();
    details.open = !wasCharging || inUse || details.contains(document.activeElement);
  });
}
