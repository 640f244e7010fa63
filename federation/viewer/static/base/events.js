/** Something that happens. `on` returns the function that stops listening. */
export function channel() {
  const listeners = new Set();
  return {
    on(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    emit: (...values) => [...listeners].forEach((listener) => listener(...values)),
  };
}

/** For work where only the last request counts: each call aborts the signal that the one before returned. */
export function latest() {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return controller.signal;
  };
}

export const wasAborted = (error) => error?.name === "AbortError";

export function debounced(action, delayMs) {
  let timer;
  const cancel = () => clearTimeout(timer);
  const postpone = () => {
    cancel();
    timer = setTimeout(action, delayMs);
  };
  return Object.assign(postpone, { cancel });
}

/** Calls `step` with the share done, from 0 to 1, on each frame. Resolves to false if the signal ends it early. */
export function animate(durationMs, signal, step) {
  const start = performance.now();
  return new Promise((resolve) => {
    const frame = () => {
      if (signal.aborted) return resolve(false);
      const share = durationMs > 0 ? Math.min((performance.now() - start) / durationMs, 1) : 1;
      step(share);
      if (share < 1) requestAnimationFrame(frame);
      else resolve(true);
    };
    frame();
  });
}
