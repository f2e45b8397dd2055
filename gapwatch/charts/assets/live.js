// Feeds the page from a worker's API. Paths are relative, so it works behind a proxy's prefix.
"use strict";

const POLL = 1000; // milliseconds

async function ask(path, query = {}) {
  try {
    const reply = await fetch(`api/${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(15_000) });
    return reply.ok ? await reply.json() : null;
  } catch {
    return null;
  }
}

const page = new Page({
  live: true,
  title: "Live",
  absent: "This worker does not have that sensor.",
  sensors: (search) => ask("sensors", { search }),
  sensor: (name) => ask("sensor", { name }),
  alarms: async () => (await ask("alarms"))?.alarms,
});

// A worker that answers slowly is asked less often: its loop has better things to do.
async function poll() {
  const started = performance.now();
  try {
    if (!document.hidden) await page.update();
  } finally {
    setTimeout(poll, Math.min(Math.max(POLL, 4 * (performance.now() - started)), 10 * POLL));
  }
}

poll();
