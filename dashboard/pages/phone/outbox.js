// Holds batches until the server has stored them, and sends them in order. A copy in IndexedDB outlasts a reload.
import { memory } from "./memory.js";

const MOST_HELD = 7200; // batches: an hour, and about 10 MB
const MOST_SENT = 40, TIMEOUT_MS = 10_000, RETRY_MS = 1000;
const STORE = "batches";

const outcome = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
const keyOf = (item) => [item.batch.t[0], item.batch.seq];

// The time that a batch's samples stand for, the last one's included.
export const lengthS = ({ t }) => ((t.at(-1) - t[0]) * t.length) / (t.length - 1 || 1);

export class Outbox {
  /** @type {{ secret: string, person: string, site: string, start: boolean, batch: any }[]} */
  #items = [];
  /** @type {IDBDatabase | undefined} */
  #database;
  #sending = false;
  #closed = false;
  durable = true; // whether what is held would outlast a reload
  /** @type {"" | "network" | "code" | "server"} Why the last attempt failed. */
  failure = "";
  rejection = ""; // why the server could not read some batches, which were given up
  /** @type {{ sensor: string, cadence_spm: number | null, advice: string[] } | undefined} */
  reply;
  repliedAt = Number.NEGATIVE_INFINITY;

  async open() {
    try {
      const opening = indexedDB.open("kinelive.phone", 1);
      opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
      const database = await outcome(opening);
      this.#database = database;
      this.#items = await outcome(database.transaction(STORE).objectStore(STORE).getAll());
    } catch {
      this.durable = false;
    }
    // A browser that is killed may not have saved the memory's last seconds.
    const newestMs = 1000 * (this.#items.at(-1)?.batch.t.at(-1) ?? 0), behindMs = Math.max(newestMs - memory.sampleMs, 0);
    memory.sampleMs += behindMs;
    memory.wallMs += behindMs;
    this.#send();
  }

  close() {
    this.#closed = true;
  }

  get isEmpty() {
    return !this.#items.length;
  }

  get isFull() {
    return this.#items.length >= MOST_HELD;
  }

  get heldS() {
    return this.#items.reduce((sum, item) => sum + lengthS(item.batch), 0);
  }

  add(item) {
    this.#items.push(item);
    this.#write((store) => store.put(item, keyOf(item)));
    this.#send();
  }

  #write(change) {
    try {
      const transaction = /** @type {IDBDatabase} */ (this.#database).transaction(STORE, "readwrite");
      transaction.onabort = () => (this.durable = false);
      change(transaction.objectStore(STORE));
      transaction.commit?.(); // at once, as the page may be closing
    } catch {
      this.durable = false;
    }
  }

  // One request at a time keeps the order. If its answer is lost, the server knows the same batches again.
  async #send() {
    if (this.#sending) return;
    this.#sending = true;
    while (this.#items.length && !this.#closed) {
      const items = this.#items.slice(0, this.failure ? 1 : MOST_SENT); // a weak network may still carry one
      const nextStart = items.findIndex((item, index) => index > 0 && item.start);
      if (nextStart > 0) items.length = nextStart;
      this.failure = await this.#post(items);
      if (this.failure) {
        await new Promise((wake) => setTimeout(wake, RETRY_MS));
      } else {
        this.#items.splice(0, items.length);
        this.#write((store) => store.delete(IDBKeyRange.upperBound(keyOf(items.at(-1)))));
      }
    }
    this.#sending = false;
  }

  async #post(items) {
    const { secret, person, site, start } = items[0], code = location.hash.slice(1).replace(/\W/g, "");
    const patience = new AbortController(), timer = setTimeout(() => patience.abort(), TIMEOUT_MS);
    try {
      const answer = await fetch("/phone/send", {
        method: "POST",
        headers: { Authorization: `Bearer ${code}` },
        body: JSON.stringify({ secret, person, site, start, batches: items.map((item) => item.batch) }),
        signal: patience.signal,
      });
      if (answer.status === 401 || answer.status === 403) return "code";
      const content = await answer.json(); // which a Wi-Fi's sign-in page is not
      if (answer.ok && content.sensor) [this.reply, this.repliedAt] = [content, performance.now()];
      else if (answer.status === 400 && content.error) this.rejection = content.error; // or they would block the rest
      else return "server";
      return "";
    } catch {
      return "network";
    } finally {
      clearTimeout(timer);
    }
  }
}
