/** Light or dark: the system's choice until the user makes one. A change fires `themechange` on the window. */

const KEY = "loopwarden.theme";
const systemDark = matchMedia("(prefers-color-scheme: dark)");

export function currentTheme() {
  return localStorage.getItem(KEY) ?? (systemDark.matches ? "dark" : "light");
}

export function toggleTheme() {
  localStorage.setItem(KEY, currentTheme() === "dark" ? "light" : "dark");
  apply();
}

export function startTheme() {
  systemDark.addEventListener("change", apply);
  apply();
}

function apply() {
  document.documentElement.dataset.theme = currentTheme();
  window.dispatchEvent(new Event("themechange"));
}
