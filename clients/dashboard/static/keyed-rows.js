/**
 * Keeps an element's children in step with a list. Rows are updated in place, so focus and clicks survive a refresh.
 * @template {{id: string}} Item
 * @param {HTMLElement} parent
 * @param {(item: Item) => {element: HTMLElement, update: (item: Item) => void}} create
 * @returns {(items: Item[]) => void}
 */
export function keyedRows(parent, create) {
  /** @type {Map<string, ReturnType<typeof create>>} */
  let rows = new Map();
  return (items) => {
    const focused = document.activeElement;
    const next = new Map(items.map((item) => [item.id, rows.get(item.id) ?? create(item)]));
    for (const [id, row] of rows) if (!next.has(id)) row.element.remove();
    rows = next;
    let place = parent.firstElementChild;
    for (const item of items) {
      const row = /** @type {ReturnType<typeof create>} */ (rows.get(item.id));
      row.update(item);
      if (row.element === place) place = place.nextElementSibling;
      else parent.insertBefore(row.element, place);
    }
    if (focused instanceof HTMLElement && focused !== document.activeElement) focused.focus({ preventScroll: true });
  };
}
