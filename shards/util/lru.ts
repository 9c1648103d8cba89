/** A map that forgets its least recently used entries once their total weight passes a limit. */
export class Lru<Key, Value> {
  readonly #entries = new Map<Key, { value: Value; weight: number; movedAt: number }>()
  readonly #maxWeight: number
  readonly #onEvict: ((value: Value, key: Key) => void) | undefined
  #weight = 0
  #moves = 0

  constructor(maxWeight: number, onEvict?: (value: Value, key: Key) => void) {
    this.#maxWeight = maxWeight
    this.#onEvict = onEvict
  }

  get size(): number {
    return this.#entries.size
  }

  get weight(): number {
    return this.#weight
  }

  get(key: Key): Value | undefined {
    const entry = this.#entries.get(key)
    if (!entry) return undefined
    // Moving an entry churns the map, so one that is still among the newest quarter stays where it is.
    if (this.#moves - entry.movedAt > this.#entries.size >> 2) {
      this.#entries.delete(key)
      this.#entries.set(key, entry)
      entry.movedAt = ++this.#moves
    }
    return entry.value
  }

  set(key: Key, value: Value, weight = 1): void {
    this.delete(key)
    this.#entries.set(key, { value, weight, movedAt: ++this.#moves })
    this.#weight += weight
    if (this.#weight > this.#maxWeight) this.#evict()
  }

  delete(key: Key): void {
    this.#weight -= this.#entries.get(key)?.weight ?? 0
    this.#entries.delete(key)
  }

  clear(): void {
    this.#entries.clear()
    this.#weight = 0
  }

  /** Oldest first, without counting as a use. */
  *[Symbol.iterator](): IterableIterator<[Key, Value]> {
    for (const [key, { value }] of this.#entries) yield [key, value]
  }

  // Iterating a Map first steps over the slots of earlier deletions, which is slow. So each pass frees 2% extra, to
  // keep passes rare.
  #evict(): void {
    for (const [key, { value }] of this.#entries) {
      if (this.#weight <= Math.ceil(this.#maxWeight * 0.98)) return
      this.delete(key)
      this.#onEvict?.(value, key)
    }
  }
}

let partitions = 0

/** A map with keys of its own, inside an {@link Lru} whose limit it shares with others. */
export class Partition<Value> {
  readonly #whole: Lru<string, Value>
  readonly #prefix = `${++partitions} `

  constructor(whole: Lru<string, Value>) {
    this.#whole = whole
  }

  /** Counted by walking the whole. */
  get size(): number {
    let size = 0
    for (const [key] of this.#whole) if (key.startsWith(this.#prefix)) size++
    return size
  }

  get(key: string): Value | undefined {
    return this.#whole.get(this.#prefix + key)
  }

  set(key: string, value: Value, weight: number): void {
    this.#whole.set(this.#prefix + key, value, weight)
  }

  delete(key: string): void {
    this.#whole.delete(this.#prefix + key)
  }
}
