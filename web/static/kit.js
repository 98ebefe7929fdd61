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

// A tab that nobody sees need not poll.
document.addEventListener("htmx:beforeRequest", (event) => {
  if (document.hidden && event.detail.requestConfig.verb === "get") event.preventDefault();
});

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});
