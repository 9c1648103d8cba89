/** The part of a `KVNamespace` that the adapter uses, spelled out so that apps need no Workers types. */
export interface KVBinding {
  get(keys: string[], type: 'text'): Promise<Map<string, string | null>>
  getWithMetadata(key: string, type: 'arrayBuffer'): Promise<{ value: ArrayBuffer | null; metadata: unknown }>
  put(
    key: string,
    value: string | Uint8Array,
    options?: { expirationTtl?: number; metadata?: unknown },
  ): Promise<void>
  delete(key: string): Promise<void>
  list(options?: {
    prefix?: string
    limit?: number
    cursor?: string
  }): Promise<{ keys: { name: string }[]; list_complete: boolean; cursor?: string }>
}
