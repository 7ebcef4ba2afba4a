/** Starts the page. */

import { startRouter } from "./router.js";
import { identify } from "./session.js";
import { startTheme } from "./theme.js";

startTheme();
await identify();
startRouter(/** @type {HTMLElement} */ (document.getElementById("view")));
