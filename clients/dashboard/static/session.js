/** Who is signed in, and what they may do. The server enforces it; this only hides what would be refused. */

import { get } from "./api.js";

/** @type {{tokens_required: boolean, name: string | null, role: string | null, demo: boolean}} */
export const me = { tokens_required: false, name: null, role: null, demo: false };

export async function identify() {
  Object.assign(me, await get("/v1/me", { timeout: 5000 }));
}

/** @param {"view" | "operate" | "admin"} role */
export function may(role) {
  const roles = ["view", "operate", "admin"];
  return roles.indexOf(me.role ?? "") >= roles.indexOf(role);
}
