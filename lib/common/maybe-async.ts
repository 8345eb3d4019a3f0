/** A cached answer comes back as a plain value, so a warm request never waits for a promise. */
export type MaybeAsync<T> = T | Promise<T>;

export function isPending<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof (value as Partial<PromiseLike<T>> | undefined)?.then === 'function';
}

/** `then` that stays synchronous when it can. */
export function andThen<T, R>(value: T | PromiseLike<T>, next: (value: T) => MaybeAsync<R>): MaybeAsync<R> {
  return isPending(value) ? Promise.resolve(value).then(next) : next(value);
}

/** `catch` that stays synchronous when it can. */
export function orElse<T>(
  work: () => MaybeAsync<T>,
  recover: (error: unknown) => MaybeAsync<T>,
): MaybeAsync<T> {
  try {
    const result = work();
    return isPending(result) ? Promise.resolve(result).catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}

/** Calls exactly one handler, whether `work` returns, throws, resolves or rejects. `onError` gets an object. */
export function settle<T>(
  work: () => MaybeAsync<T>,
  onValue: (value: T) => void,
  onError: (error: unknown) => void,
): void {
  let result: MaybeAsync<T>;
  try {
    result = work();
  } catch (error) {
    onError(asError(error));
    return;
  }
  if (isPending(result)) result.then(onValue, (error: unknown) => onError(asError(error)));
  else onValue(result);
}

/** A thrown primitive could let a request in, as Express takes `next(undefined)` and `next('route')` for "go on". */
export function asError(thrown: unknown): unknown {
  return typeof thrown === 'object' && thrown !== null ? thrown : new Error(String(thrown));
}

/** Rejects with `expired()` when `work` takes too long. The work itself goes on. */
export async function withDeadline<T>(work: MaybeAsync<T>, ms: number, expired: () => Error): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(expired()), ms);
  });
  try {
    return await Promise.race([work, deadline]);
  } finally {
    clearTimeout(timer);
  }
}
