/** Proxies that behave as another object does, except for some of their properties. */

type Key = string | symbol

/** Node's `inspect` looks past a proxy, at its target. */
const INSPECTABLE = {
  [Symbol.for('nodejs.util.inspect.custom')](this: object): object {
    return { ...this }
  },
}

/**
 * Forwards a proxy's traps to `source()`. A proxy may not report another value for a frozen property of its target,
 * and Prisma's clients have such properties. So the target is an empty object, and not the client.
 */
abstract class Forwarder<Source extends object> implements ProxyHandler<object> {
  protected isChanged = false
  protected abstract source(): Source
  abstract get(target: object, key: Key): unknown

  proxy(): Source {
    return new Proxy(Object.create(INSPECTABLE), this) as Source
  }

  set(_: object, key: Key, value: unknown): boolean {
    this.isChanged = true
    return Reflect.set(this.source(), key, value)
  }

  defineProperty(_: object, key: Key, descriptor: PropertyDescriptor): boolean {
    this.isChanged = true
    return Reflect.defineProperty(this.source(), key, descriptor)
  }

  deleteProperty(_: object, key: Key): boolean {
    this.isChanged = true
    return Reflect.deleteProperty(this.source(), key)
  }

  has(_: object, key: Key): boolean {
    return key in this.source()
  }

  ownKeys(): Key[] {
    return Reflect.ownKeys(this.source())
  }

  getPrototypeOf(): object | null {
    return Reflect.getPrototypeOf(this.source())
  }

  getOwnPropertyDescriptor(_: object, key: Key): PropertyDescriptor | undefined {
    const descriptor = Reflect.getOwnPropertyDescriptor(this.source(), key)
    return descriptor && { ...descriptor, configurable: true }
  }
}

type Read = (key: Key, value: unknown) => unknown

class Overlay<Source extends object> extends Forwarder<Source> {
  readonly #source: Source
  readonly #read: Read

  constructor(source: Source, read: Read) {
    super()
    this.#source = source
    this.#read = read
  }

  protected source(): Source {
    return this.#source
  }

  get(_: object, key: Key): unknown {
    return this.#read(key, Reflect.get(this.#source, key))
  }
}

/** Behaves as `source` does, except that reading a property gives what `read` makes of its value. */
export const overlay = <Source extends object>(source: Source, read: Read): Source =>
  new Overlay(source, read).proxy()

/** What `answer` returns for a property that only the real object has. */
export const UNANSWERED: unique symbol = Symbol('unanswered')

type Answer = (key: Key) => unknown

class StandIn<Source extends object> extends Forwarder<Source> {
  readonly #build: () => Source
  readonly #answer: Answer
  #source: Source | undefined

  constructor(build: () => Source, answer: Answer) {
    super()
    this.#build = build
    this.#answer = answer
  }

  protected source(): Source {
    this.#source ??= this.#build()
    return this.#source
  }

  get(_: object, key: Key): unknown {
    const value = this.isChanged ? UNANSWERED : this.#answer(key)
    return value === UNANSWERED ? Reflect.get(this.source(), key) : value
  }
}

/**
 * A lazy stand-in for the object that `build` returns. Each property is first asked of `answer`, and the object is
 * built only if that returns {@link UNANSWERED}. Once a property has been set, as by a spy in a test, all reads go
 * to the real object.
 */
export const standIn = <Source extends object>(build: () => Source, answer: Answer): Source =>
  new StandIn(build, answer).proxy()
