// This browser's key. It can sign, but no script can read it, and only this port's pages can use it.

const KIND = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

const hex = (buffer) =>
  Array.from(new Uint8Array(buffer), (byte) => byte.toString(16).padStart(2, "0")).join("");

/** Makes a key, and keeps it in place of the last if `register` resolves to true. */
export async function newKey(register) {
  const { privateKey, publicKey } = await crypto.subtle.generateKey(KIND, false, ["sign"]);
  const key = hex(await crypto.subtle.exportKey("raw", publicKey));
  const last = await stored((shelf) => shelf.get("own"));
  if (await register({ key, replaces: last?.key }))
    await stored((shelf) => shelf.put({ key, privateKey }, "own"));
}

/** The public key and its signature of `text`. Rejects if this browser has no key. */
export async function proof(text) {
  const { key, privateKey } = await stored((shelf) => shelf.get("own"));
  const signature = await crypto.subtle.sign(KIND, privateKey, new TextEncoder().encode(text));
  return { key, signature: hex(signature) };
}

function stored(use) {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open("glucopulse");
    opening.onupgradeneeded = () => opening.result.createObjectStore("keys");
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => {
      const transaction = opening.result.transaction("keys", "readwrite");
      const asked = use(transaction.objectStore("keys"));
      transaction.oncomplete = () => resolve(asked.result);
      transaction.onabort = () => reject(transaction.error);
      opening.result.close();
    };
  });
}
