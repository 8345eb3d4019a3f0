'use strict';

// The model test. Each round makes a few random edits while questions are being asked, waits two intervals of
// `watch`, and then holds hundreds of verdicts against the oracle. The seed fixes edits and questions; timing varies.

const { ResultCodeError } = require('ldapts');
const { createDice } = require('./dice');
const { createEdits } = require('./edits');
const { userOf } = require('./oracle');
const { openPair } = require('./pair');
const { createQuestions } = require('./questions');
const { layoutUnder, readTree } = require('./tree');

const MAX_EDITS_PER_ROUND = 4;
const QUESTIONS_PER_WRITE = 6;
const SESSIONS = 4;
const ASKED_SHARE = 0.8; // What is left out stays cached for longer, so that answers are of mixed ages.
const RESET_CHANCE = 0.05;
const ATTEMPTS = 3;
/** A name or value is taken, or a value is absent: the random edit is one that the directory does not allow. */
const NOT_ALLOWED = [16, 19, 20, 68];

class ModelRun {
  tally = {
    verdicts: 0,
    rounds: 0,
    roundsWithPush: 0,
    writes: 0,
    resets: 0,
    hits: 0,
    sharedHits: 0,
    wrong: [],
    unfounded: [],
  };
  passwords = new Map();
  /** The password with which each name last logged in. */
  #lastPasswords = new Map();
  #sessions = [];
  /** The writes of this round, and each state since its start. */
  writes = [];
  trees = [];
  pair;
  questions;

  constructor(server, directory, seed) {
    this.server = server;
    this.directory = directory;
    this.dice = createDice(seed);
    this.layout = layoutUnder(`ou=model,${directory.suffix.toLowerCase()}`);
    this.edits = createEdits({
      ...this,
      passwords: this.passwords,
      tree: () => this.trees.at(-1),
      write: (label, send) => this.#write(label, send),
    });
  }

  /** Plays rounds on a new pair of strategies until `isDone()`. */
  async play({ watch, compoundCount, hasGroupsInProfile }, isDone) {
    this.questions = createQuestions({ ...this, compoundCount, hasGroupsInProfile });
    this.pair = await openPair(this.directory, {
      watch,
      baseDN: this.layout.people,
      attributes: ['sn', 'title', ...(hasGroupsInProfile ? ['memberOf'] : [])],
      groups: { baseDN: hasGroupsInProfile ? this.layout.root : undefined },
    });
    try {
      await this.judgeAll();
      while (!isDone()) await this.round();
      for (const { caches, sharedCache } of this.pair.figures()) {
        this.tally.hits += caches[0].search.hits + caches[0].compare.hits;
        this.tally.sharedHits += sharedCache.hits;
      }
    } finally {
      await this.pair.close();
      this.pair = undefined;
    }
  }

  async round() {
    this.tally.rounds++;
    this.writes = [];
    this.trees = this.trees.slice(-1);
    await this.disturb();
    await this.pair.twoIntervals();
    if (this.pair.figures().every(({ watch }) => watch?.mode === 'push')) this.tally.roundsWithPush++;
    await this.judgeAll();
  }

  /** Resolves once the directory stands still again, and the last of `trees` is what it holds. */
  async disturb(mostEdits = MAX_EDITS_PER_ROUND) {
    for (let left = 1 + this.dice.below(mostEdits); left > 0; left--) {
      await this.edits.editAtRandom().catch((error) => {
        if (!(error instanceof ResultCodeError && NOT_ALLOWED.includes(error.code))) throw error;
      });
    }
  }

  async readTree() {
    this.trees.push(await readTree(this.directory, this.layout.root, this.passwords));
  }

  /** Questions race the write, so that loads from before it end after it. They may lag, but not invent an admit. */
  async #write(label, send) {
    const racing = Array.from({ length: this.pair ? QUESTIONS_PER_WRITE : 0 }, () => {
      const question = this.dice.pick(this.questions.simpleChecks(this.dice.pick(this.layout.userNames)));
      return { question, answer: this.answer(this.dice.pick(this.pair.strategies), question) };
    });
    const answered = Promise.all(racing.map(({ answer }) => answer));
    if (this.pair) this.#perhapsReset();
    await send().finally(() => answered);
    if (this.pair) this.tally.writes++;
    this.writes.push(label);
    await this.readTree();

    for (const { question, answer } of racing) {
      if ((await answer) === true && !this.trees.some((tree) => question.answerIn(tree) === true))
        this.tally.unfounded.push(this.report(question, true));
    }
  }

  async judgeAll() {
    const { dice } = this;
    for (const ldap of dice.chance(0.5) ? this.pair.strategies : this.pair.strategies.toReversed()) {
      const names = dice.some(this.layout.userNames, ASKED_SHARE);
      const subjects = [...names, ...this.#sessions];
      const questions = subjects.flatMap((subject) => dice.some(this.questions.about(subject), ASKED_SHARE));
      const logins = names.map((name) => (dice.chance(0.2) ? name.toUpperCase() : name));
      const newSession = { place: dice.below(SESSIONS), of: dice.pick(logins) };
      const judged = Promise.all([
        ...logins.map((name) => this.#judgeLogins(ldap, name, name === newSession.of && newSession)),
        ...questions.map((question) => this.judge(ldap, question)),
      ]);
      this.#perhapsReset();
      await judged;
    }
  }

  /** The former password goes first, since a login with the new one would itself evict it. */
  async #judgeLogins(ldap, name, newSession) {
    const key = `${ldap.name} ${name}`;
    const current = userOf(this.trees.at(-1), this.layout, name)?.password;
    const keepSession = ({ provider, id, dn, username, attributes }) => {
      if (newSession)
        this.#sessions.splice(newSession.place, 1, { provider, id, dn, username, serial: attributes.sn[0] });
    };
    for (const password of new Set([this.#lastPasswords.get(key), current])) {
      if (password) await this.judge(ldap, this.questions.login(name, password, keepSession));
    }
    this.#lastPasswords.set(key, current);
  }

  async judge(ldap, question) {
    const answer = await this.answer(ldap, question);
    this.tally.verdicts++;
    if (answer !== question.answerIn(this.trees.at(-1))) this.tally.wrong.push(this.report(question, answer));
  }

  /** The answer, or the code of the error. A request that a reset cut off is made again. */
  async answer(ldap, question, attempt = 1) {
    const answer = await question.ask(ldap).catch((error) => error.code ?? String(error));
    return answer === 'UNAVAILABLE' && attempt < ATTEMPTS ? this.answer(ldap, question, attempt + 1) : answer;
  }

  #perhapsReset() {
    if (!this.dice.chance(RESET_CHANCE)) return;
    this.tally.resets++;
    setImmediate(this.pair.resetConnections);
  }

  report(question, answer) {
    const right = question.answerIn(this.trees.at(-1));
    return { round: this.tally.rounds, question: question.label, answer, right, after: [...this.writes] };
  }
}

module.exports = { ModelRun };
