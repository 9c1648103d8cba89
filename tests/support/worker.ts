// The Worker that hosts the tests of the `workers` project.
export * from '../../coordinator/index.ts'

export default { fetch: () => new Response(null, { status: 404 }) }
