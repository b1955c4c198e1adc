// Calls to the JSON API. The token lives in this tab's storage and travels only in a header.

const KEY = "fixengine.token";
const READ_TIMEOUT = 10_000;

export const token = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

export class Refused extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

export const sessionPath = (name) => `sessions/${encodeURIComponent(name)}`;

// Sequence numbers go up to 2**63, beyond what a Number holds exactly.
const exact = (key, value, context) => (value > Number.MAX_SAFE_INTEGER && typeof value === "number" ? context?.source ?? value : value);

// With a body, which is JSON text, it is a POST.
export async function call(path, body) {
  const headers = {};
  // A header holds bytes, each given as one character.
  if (token.get()) headers.Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(token.get()))}`;
  const options = body
    ? { method: "POST", body, headers: { ...headers, "Content-Type": "application/json" } }
    : { headers, signal: AbortSignal.timeout(READ_TIMEOUT) };
  const response = await fetch(`api/${path}`, options);
  const answer = JSON.parse(await response.text(), exact);
  if (!response.ok) throw new Refused(response.status, answer.error);
  return answer;
}
