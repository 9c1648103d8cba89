import { MAX_CALLS } from '../../shards/protocol/front-wire.ts'
import { encodeCall, LOGIN_ID } from './batch-protocol.ts'
import { type Failure, type FrontOptions, frontError, type Invoke } from './connection.ts'
import { FrontSocket } from './front-socket.ts'

/** A socket is one invocation of the front, with one allowance of subrequests and of open calls. */
export const CALLS_PER_SOCKET = MAX_CALLS - 6
/** The next socket opens this many calls early, so that it is ready in time. */
const OVERLAP_CALLS = 25
/** A script that makes a few calls has no use for a socket. Each lost socket doubles the wait. */
export const POSTS_BEFORE_SOCKET = 16
const MAX_POSTS_BEFORE_SOCKET = 4096
/** At three bytes a character, within the platform's limit on a message. */
const MAX_MESSAGE_LENGTH = 256 * 1024

/**
 * Sends a busy Node process's calls on a WebSocket, where each costs a fraction of a POST. No call waits for a
 * socket or fails with one: it goes by HTTP instead, which is safe because any call may be repeated.
 */
export class KeptSocket {
  readonly #options: FrontOptions
  readonly #http: Invoke
  /** The one in use, and towards its end the next. */
  #sockets: FrontSocket[] = []
  /**
   * Calls answered since a socket was last opened or lost, by either transport. Enough of them open the next socket,
   * so one that retires while the process is busy is replaced at once.
   */
  #answered = 0
  #postsBeforeSocket = POSTS_BEFORE_SOCKET

  constructor(options: FrontOptions, http: Invoke) {
    this.#options = options
    this.#http = http
  }

  readonly invoke: Invoke = async (method, args, alone) => {
    this.#sockets = this.#sockets.filter(({ isRetired }) => !isRetired)
    const socket = alone ? undefined : this.#sockets.find(({ isReady }) => isReady)
    const call = socket && encodeCall(LOGIN_ID, method, args)
    const outcome = call && call.length <= MAX_MESSAGE_LENGTH ? await this.#send(socket, call) : undefined
    if (outcome) {
      this.#answered++
      if (!outcome.rejected) return outcome.value
      const failure = outcome.value as Failure
      if (!mayBeSpent(failure)) throw frontError(failure, this.#options.token)
      socket?.lose()
    }
    const value = await this.#http(method, args, alone)
    if (this.#sockets.length === 0 && ++this.#answered >= this.#postsBeforeSocket) this.#open()
    return value
  }

  #send(socket: FrontSocket, call: string): ReturnType<FrontSocket['send']> {
    const outcome = socket.send(call)
    if (socket.calls === CALLS_PER_SOCKET - OVERLAP_CALLS) this.#open()
    if (socket.calls === CALLS_PER_SOCKET) {
      this.#postsBeforeSocket = POSTS_BEFORE_SOCKET
      socket.retire()
    }
    return outcome
  }

  #open(): void {
    const { url, token } = this.#options
    const backOff = (): void => {
      this.#answered = 0
      this.#postsBeforeSocket = Math.min(2 * this.#postsBeforeSocket, MAX_POSTS_BEFORE_SOCKET)
    }
    this.#answered = 0
    try {
      this.#sockets.push(new FrontSocket(url, encodeCall(0, 'client', [token]), backOff))
    } catch {
      backOff()
    }
  }
}

/**
 * Whether the socket's invocation of the front may have run out of subrequests. A POST starts a new invocation, so
 * the call is worth repeating that way.
 */
const mayBeSpent = ({ code, retryable, overloaded }: Failure): boolean =>
  (code ?? 'COORDINATOR_UNAVAILABLE') === 'COORDINATOR_UNAVAILABLE' && !retryable && !overloaded
