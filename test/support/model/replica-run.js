'use strict';

// The model on replicas. Each round is edits on one provider, or a user's own change of password, under one fault.
// The verdicts are judged two intervals after the replicas have settled.

const { isDeepStrictEqual } = require('node:util');
const { withClient } = require('../../../scripts/servers/admin-client');
const { eventually } = require('..');
const { sessionsOf } = require('../sessions');
const { userOf } = require('./oracle');
const { createFaults } = require('./replica-faults');
const { ModelRun } = require('./run');
const { isUnder } = require('./tree');

/** Most rounds are short, since one edit that evicts much would hide a fault in another. */
const MOST_EDITS = [4, 4, 50];
const PASSWORD_ROUND_CHANCE = 0.2;
const PROBES_PER_NAME = 4;
const SESSIONS = 8;
const SETTLING_MS = 5000;
/** OpenLDAP notes a password's time in whole seconds. */
const SECOND_MS = 1000;
const LONGEST_HOLD_MS = 30_000;
const COMPARED = ['*', 'entryUUID', 'entryCSN'];

class ReplicaRun extends ModelRun {
  /** What Passport stored, with the serial and password of the login. */
  #logins = [];
  #faults = createFaults({
    ...this,
    probe: () => this.#probe(),
    intervals: () => this.pair.twoIntervals(),
  });

  constructor(...args) {
    super(...args);
    Object.assign(this.tally, { passwordChanges: 0, flushes: 0, faults: {} });
  }

  async play(...args) {
    await this.#settle();
    this.#logins = [];
    await super.play(...args);
    await this.#settle();
  }

  async disturb() {
    const { directory, dice, tally } = this;
    await this.#settle(); // The judge's wrong passwords were writes.
    directory.writer = dice.pick(directory.replicas.providers);
    const fault = dice.pick(this.#faults);
    const user = dice.chance(PASSWORD_ROUND_CHANCE) && (await this.#readyForChange());
    const [before, unfounded] = [this.trees.at(-1), tally.unfounded.length];
    tally.faults[fault.name] = (tally.faults[fault.name] ?? 0) + 1;
    this.writes.push(
      `${fault.name}, with edits on server ${directory.replicas.servers.indexOf(directory.writer)}`,
    );

    const startedAt = performance.now();
    let change;
    await fault.during(async () => {
      if (user) change = await this.#changePassword(user);
      else await super.disturb(dice.pick(MOST_EDITS));
      await this.#probe(before);
    });
    await this.#probe(before);
    await this.#settle();
    if (change) await this.judge(undefined, change);

    // Until then an answer may join facts from replicas of different ages, which no one state would give.
    tally.unfounded.length = unfounded;
    const isOverdue =
      directory.front === 'balancer' && performance.now() - startedAt > directory.replicaLagMs;
    if (isOverdue) await this.#flush('the lag exceeded replicaLagMs');
  }

  /** A bind can revert a password, when its write wins over a reset on another provider. So the oracle reads them. */
  async readTree() {
    const search = { filter: '(userPassword=*)', attributes: ['sn', 'userPassword'] };
    for (const { sn, userPassword } of await this.directory.admin.search(this.layout.root, search))
      this.passwords.set(sn, userPassword);
    await super.readTree();
  }

  async judgeAll() {
    for (const ldap of this.pair.strategies)
      await Promise.all(this.#logins.map((login) => this.judge(ldap, this.#sessionQuestion(login))));
    await super.judgeAll();
    const name = this.dice.pick(this.layout.userNames);
    await this.#signIn(name, userOf(this.trees.at(-1), this.layout, name)?.password);
  }

  /** Gives every cache the chance to learn from a replica that is behind. The passwords are those of `tree`. */
  async #probe(tree = this.trees[0]) {
    const { dice, layout, questions } = this;
    const asked = this.pair.strategies.flatMap((ldap) =>
      [
        ...this.#logins.map((login) => this.#sessionQuestion(login)),
        ...layout.userNames.flatMap((name) => {
          const [password, about] = [userOf(tree, layout, name)?.password, questions.about(name)];
          const some = Array.from({ length: PROBES_PER_NAME }, () => dice.pick(about));
          return password ? [questions.login(name, password), ...some] : some;
        }),
      ].map((question) => this.answer(ldap, question)),
    );
    await Promise.all(asked);
  }

  /** Keeps a session, if the login works. */
  async #signIn(name, password) {
    const ldap = this.dice.pick(this.pair.strategies);
    const sessions = sessionsOf(ldap);
    const profile = password && (await ldap.login(name, password).catch(() => {}));
    if (profile) this.#keep(profile, password, await sessions.store(profile));
  }

  #keep(profile, password, stored) {
    const login = { stored, password, serial: profile.attributes.sn[0] };
    this.#logins = [...this.#logins.slice(1 - SESSIONS), login];
    return login;
  }

  #sessionQuestion({ stored, serial, password }) {
    return {
      label: `restore the session of ${serial} with "${password}": ${JSON.stringify(stored)}`,
      ask: async (ldap) => Boolean(await sessionsOf(ldap).restore({ ...stored, strategy: ldap.name })),
      answerIn: ({ users }) =>
        users.some(
          (user) =>
            user.serial === serial &&
            user.password === password &&
            !user.isDisabled &&
            isUnder(user.dn, this.layout.people),
        ),
    };
  }

  /** A user with no failure on record. Otherwise their other device's bind would be a write, and could win. */
  async #readyForChange() {
    const name = this.dice.pick(this.layout.userNames);
    const user = userOf(this.trees.at(-1), this.layout, name);
    if (!user) return undefined;
    await withClient({ url: this.directory.writer.url }, user, () => {});
    await this.#settle();
    await this.#signIn(name, user.password);
    return { ...user, name };
  }

  /** Resolves to the question whether the change stands, if it was reported. */
  async #changePassword({ name, serial, password }) {
    const ldap = this.dice.pick(this.pair.strategies);
    const sessions = sessionsOf(ldap);
    const newPassword = `own password ${this.tally.rounds}`;
    this.writes.push(`${name} changes to "${newPassword}" through ${ldap.name}`);
    const profile = await ldap.changePassword(name, password, newPassword).catch((error) => {
      this.writes.push(`which fails: ${error.message}`);
    });
    if (!profile) return undefined;
    this.tally.writes++;
    this.tally.passwordChanges++;

    const login = this.#keep(profile, newPassword, await sessions.store(profile));
    for (const ldap of this.pair.strategies) await this.#judgeOwnSession(ldap, login);
    await this.#signIn(name, password); // Another device, which a replica that lags still lets in.
    return {
      label: `the password of ${serial} is "${newPassword}"`,
      ask: async () => this.passwords.get(serial) === newPassword,
      answerIn: () => true,
    };
  }

  /** A replica that lacks the new password may end its session once `replicaLagMs` is over, but not before. */
  async #judgeOwnSession(ldap, login) {
    const { label, ask } = this.#sessionQuestion(login);
    const { passwordTime, provedAt } = login.stored;
    const isOverdue = () =>
      Date.now() >= (passwordTime ?? provedAt) + SECOND_MS + this.directory.replicaLagMs;
    const question = { label: `at once, ${label}`, ask, answerIn: () => true };
    const answer = await this.answer(ldap, question);
    if (answer === false && isOverdue()) return;
    this.tally.verdicts++;
    if (answer !== true) this.tally.wrong.push(this.report(question, answer));
  }

  /**
   * Waits until the replicas agree. OpenLDAP itself can fail to get there, as after renames that it missed. Such a
   * server is loaded anew, as its operator would.
   */
  async #settle() {
    const { replicas, writer } = this.directory;
    const contentOf = async ({ admin }) =>
      (await admin.search(this.layout.root, { attributes: COMPARED }).catch(() => []))
        .map((entry) => JSON.stringify(Object.entries(entry).sort()).toLowerCase())
        .sort();
    await replicas.settle(SETTLING_MS).catch(() => {});
    const wanted = await contentOf(writer);
    let wasRepaired = false;
    for (const server of replicas.servers.filter((other) => other !== writer)) {
      if (isDeepStrictEqual(await contentOf(server), wanted)) continue;
      wasRepaired = true;
      await server.reload();
      await replicas.settle();
    }
    await this.readTree();
    if (!wasRepaired || !this.pair) return;
    // An empty server refuses the service account. If every one has just done so, the password is held back for a time.
    for (const ldap of this.pair.strategies)
      await eventually(
        () =>
          ldap.lookup('nobody').then(
            () => true,
            () => false,
          ),
        { timeoutMs: LONGEST_HOLD_MS },
      );
    await this.#flush('the replicas did not converge');
  }

  async #flush(why) {
    this.tally.flushes++;
    this.writes.push(`flush, since ${why}`);
    await Promise.all(this.pair.strategies.map((ldap) => ldap.flush()));
  }
}

module.exports = { ReplicaRun };
