/**
 * Runs a task now, and again after each run has ended, so that a slow server is never asked twice at once.
 * @param {(signal: AbortSignal) => Promise<void>} task Handles its own failures, unless `signal` is aborted.
 * @param {() => number} pause Milliseconds between runs.
 * @returns {{now: () => void, stop: () => void}} `now` abandons the run under way, and starts another.
 */
export function poll(task, pause) {
  let run = new AbortController();
  let timer = 0;

  function stop() {
    run.abort();
    clearTimeout(timer);
  }

  async function now() {
    stop();
    const { signal } = (run = new AbortController());
    try {
      await task(signal);
    } catch (error) {
      if (!signal.aborted) reportError(error);
    }
    if (!signal.aborted) timer = setTimeout(now, pause());
  }

  now();
  return { now, stop };
}
