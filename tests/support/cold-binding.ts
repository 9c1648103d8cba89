/** The same binding as a new object. Isolate state is keyed by that identity, so the cache starts cold. */
export function coldBinding<T extends object>(binding: T): T {
  return new Proxy(binding, {
    get(target, name) {
      const member = Reflect.get(target, name)
      return typeof member === 'function' ? member.bind(target) : member
    },
  })
}
