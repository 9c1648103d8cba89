/** The form that builds a query. Its fields come from the schema, and it writes its arguments as JSON. */
import { byId, create } from './dom.js'

const BY_KEY = ['findUnique', 'update', 'delete']
const WITH_DATA = ['create', 'update', 'updateMany']
const WITHOUT_INCLUDE = ['count', 'updateMany', 'deleteMany']
const NO_FILTER = '(no filter)'
const COMPARISONS = { Int: ['equals', 'not', 'gt', 'lt', 'in'], String: ['equals', 'not', 'contains'] }

const schema = await (await fetch('/api/schema')).json()

const model = () => schema.models.find(({ name }) => name === byId('model').value)
const operation = () => byId('operation').value
const fieldNamed = (name) => model().fields.find((field) => field.name === name)
const plainFields = () => model().fields.filter(({ type }) => type !== 'DateTime')

/** The query as the form stands. `args` is the editable text. */
export const currentQuery = () => ({ model: model().name, operation: operation(), args: byId('args').value })

function offer(id, choices) {
  const select = byId(id)
  const chosen = select.value
  select.replaceChildren(...choices.map((choice) => new Option(choice, choice, false, choice === chosen)))
}

function showModel() {
  const writable = plainFields().filter(({ name }) => name !== 'id')
  byId('values').replaceChildren(
    ...writable.map(({ name }) => create('label', {}, name, create('input', { name }))),
  )
  byId('relations').replaceChildren(
    ...model().relations.map(({ name }) =>
      create('label', { className: 'check' }, create('input', { type: 'checkbox', name }), name),
    ),
  )
}

function showOperation() {
  const byKey = BY_KEY.includes(operation())
  const names = (byKey ? model().keys : plainFields()).map(({ name }) => name)
  offer('field', byKey ? names : [NO_FILTER, ...names])
  const field = fieldNamed(byId('field').value)
  offer('comparison', (!byKey && COMPARISONS[field?.type]) || ['equals'])
  byId('comparison').disabled = byId('value').disabled = !field
  byId('filter').hidden = operation() === 'create'
  byId('data').hidden = !WITH_DATA.includes(operation())
  byId('include').hidden = WITHOUT_INCLUDE.includes(operation())
  byId('skip').hidden = !schema.reads.includes(operation())
}

/** Text that does not fit the field's type stays text, so that Prisma says what is wrong with it. */
function typed(field, text) {
  if (field.type === 'Int' && /^\s*-?\d+\s*$/.test(text)) return Number(text)
  if (field.type === 'Boolean' && ['true', 'false'].includes(text)) return text === 'true'
  return text
}

function buildArgs() {
  const args = {}
  const field = fieldNamed(byId('field').value)
  if (field && !byId('filter').hidden) {
    const [comparison, text] = [byId('comparison').value, byId('value').value]
    const value = comparison === 'in' ? text.split(',').map((item) => typed(field, item)) : typed(field, text)
    args.where = { [field.name]: comparison === 'equals' ? value : { [comparison]: value } }
  }
  if (!byId('data').hidden) {
    const filled = [...byId('values').querySelectorAll('input')].filter((input) => input.value !== '')
    args.data = Object.fromEntries(filled.map(({ name, value }) => [name, typed(fieldNamed(name), value)]))
  }
  const included = [...byId('relations').querySelectorAll(':checked')]
  if (included.length > 0 && !byId('include').hidden) {
    args.include = Object.fromEntries(included.map(({ name }) => [name, true]))
  }
  if (byId('uncached').checked && !byId('skip').hidden) args.cache = false
  return args
}

function update(target) {
  if (target === byId('args')) return
  if (target === byId('model')) showModel()
  showOperation()
  byId('args').value = JSON.stringify(buildArgs(), null, 2)
}

offer(
  'model',
  schema.models.map(({ name }) => name),
)
byId('model').value = 'Post'
for (const [label, operations] of Object.entries({ Reads: schema.reads, Writes: schema.writes })) {
  byId('operation').append(create('optgroup', { label }, ...operations.map((name) => new Option(name))))
}
byId('value').value = '1'
byId('builder').addEventListener('input', (event) => update(event.target))
update(byId('model'))
