import { showActivity } from "./activity.js";
import { showHealth, showMoves, showStatus, showSubtrees } from "./cluster.js";
import { show } from "./dom.js";
import { showUse } from "./use.js";

const main = document.querySelector("main"), form = document.getElementById("login");
const post = (route, body) => fetch(route, { method: "POST", body, headers: { "X-Requested-With": "dashboard" }, signal: AbortSignal.timeout(20_000) });
let ranks = [];

function setLoggedIn(is) {
  form.hidden = is;
  for (const part of [main, ...document.querySelectorAll("#health, #summary, #logout")]) part.hidden = !is;
}

// poll asks again a while after each answer, as long as someone may be looking.
function poll(route, pause, use) {
  let timer;
  return async function ask() {
    try {
      if (form.hidden && !document.hidden) {
        const response = await post(route, "{}");
        setLoggedIn(response.status !== 401);
        if (form.hidden) use(await response.json());
        main.classList.remove("stale");
      }
    } catch (error) {
      main.classList.add("stale");
      showHealth("unavailable", `This node does not answer (${error.message}). Every node has this page.`);
    }
    clearTimeout(timer);
    timer = setTimeout(ask, pause);
  };
}

const askOverview = poll("v1/overview", 1000, (overview) => {
  ranks = overview.status.ranks;
  showStatus(overview.status);
  showActivity(overview);
});
const askDetails = poll("v1/details", 3000, (details) => {
  showSubtrees(details.subtrees, ranks);
  showMoves(details.moves);
  showUse(details);
});
const refresh = () => askOverview().then(askDetails);

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const response = await post("login", new URLSearchParams(new FormData(form))).catch(() => null);
  show("refusal", await response?.text() ?? "This node does not answer.");
  if (response?.ok) {
    form.reset();
    setLoggedIn(true);
    refresh();
  }
});
document.getElementById("logout").addEventListener("click", async () => {
  const response = await post("logout");
  if (response.ok) return location.reload();
  setLoggedIn(false);
  show("refusal", await response.text());
});
refresh();
