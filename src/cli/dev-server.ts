import { join } from 'node:path'
import { appendParagraph, isFile, lineEnding, readText, type TextFile, withoutComments } from './text-file.ts'

/** The config file of a dev server that has to start the coordinator Worker. */
export interface DevServer {
  readonly file: TextFile
  readonly startsCoordinator: boolean
  /** The lines to add. */
  readonly snippet: string
  /** The file with those lines, unless it has no plain place for them. */
  readonly edited: string | undefined
}

const MODULE = 'prisma-boost/dev'
const EXTENSIONS = ['ts', 'mts', 'js', 'mjs', 'cjs']
const PLUGINS = 'plugins: [devCoordinator()]'
const MODULES = 'modules: [devCoordinatorModule()]'
const START = "if (process.env.NODE_ENV === 'development') startDevCoordinator()"

/** Vite's own file comes last, as a framework that has a config of its own does not read it. */
const SERVERS = [
  {
    name: 'next',
    symbol: 'startDevCoordinator',
    lines: START,
    add: (text: string) => appendParagraph(text, START),
  },
  { name: 'nuxt', symbol: 'devCoordinator', lines: `vite: { ${PLUGINS} }`, add: addViteSection },
  { name: 'astro', symbol: 'devCoordinator', lines: `vite: { ${PLUGINS} }`, add: addViteSection },
  { name: 'nitro', symbol: 'devCoordinatorModule', lines: MODULES, add: addNitroModule },
  { name: 'vite', symbol: 'devCoordinator', lines: PLUGINS, add: addPlugin },
]

export function findDevServer(folder: string): DevServer | undefined {
  for (const { name, symbol, lines, add } of SERVERS) {
    const path = EXTENSIONS.map((extension) => join(folder, `${name}.config.${extension}`)).find(isFile)
    if (!path) continue
    const file = readText(path)
    const code = withoutComments(file.text)
    const statement = /\bmodule\.exports\b/.test(code)
      ? `const { ${symbol} } = require('${MODULE}')`
      : `import { ${symbol} } from '${MODULE}'`
    const added = add(file.text)
    return {
      file,
      startsCoordinator: code.includes(MODULE),
      snippet: `${statement}\n\n${lines}`,
      edited: added && addImport(added, statement),
    }
  }
  return undefined
}

/** Below a `@ts-check` comment, which counts only at the top. */
function addImport(text: string, statement: string): string {
  return text.replace(/^(?:\/\/ *@ts-.*\r?\n)?/, (head) => head + statement + lineEnding(text))
}

/** Into the list of plugins that is the least indented: a deeper one belongs to Babel, PostCSS or the like. */
function addPlugin(text: string): string | undefined {
  const lists = [...text.matchAll(/^(?![ \t]*(?:\/\/|\/?\*))([ \t]*)(.*?)\bplugins\s*:\s*\[(\s*)/gm)]
  const [list] = lists
    .filter(([, , before = '']) => !before.includes(':'))
    .sort(([, left = ''], [, right = '']) => left.length - right.length)
  if (!list) return undefined
  const end = list.index + list[0].length
  return `${text.slice(0, end)}devCoordinator(),${list[3] || ' '}${text.slice(end)}`
}

function addViteSection(text: string): string | undefined {
  // Further down, `plugins` may be the framework's own list, so only one that opens the section is taken.
  const section = /\bvite\s*:\s*\{\s*plugins\s*:\s*\[(\s*)/.exec(text)
  if (section) return text.replace(section[0], `${section[0]}devCoordinator(),${section[1] || ' '}`)
  return addProperty(text, 'vite', `vite: { ${PLUGINS} }`)
}

function addNitroModule(text: string): string | undefined {
  const list = /^(?: {2}|\t)modules\s*:\s*\[(\s*)/m.exec(text)
  if (list) return text.replace(list[0], `${list[0]}devCoordinatorModule(),${list[1] || ' '}`)
  return addProperty(text, 'modules', MODULES)
}

/** As the config's first, unless a later one of that name would override it. */
function addProperty(text: string, name: string, property: string): string | undefined {
  const call = /^export default define\w*Config\(\{(\s*)/m.exec(text)
  if (!call || new RegExp(String.raw`\b${name}\s*[:,]`).test(withoutComments(text))) return undefined
  return text.replace(call[0], `${call[0]}${property},${call[1] || ' '}`)
}
