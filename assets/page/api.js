/** Throws the API's own message for a refusal. */
export async function request(path, options) {
  // Built from parts, because fetch refuses a page address that holds a login.
  const response = await fetch(new URL(`v1/${path}`, location.origin + location.pathname), options);
  if (response.ok) return response;
  const body = await response.json().catch(() => undefined);
  throw new Error(body?.errors?.map(({ detail }) => detail).join('\n') ?? `Status ${response.status}`);
}

export async function get(path) {
  return (await request(path, { signal: AbortSignal.timeout(10_000) })).json();
}

export const relatedIds = (item, type) => item.relationships?.[type]?.data.map(({ id }) => id) ?? [];
