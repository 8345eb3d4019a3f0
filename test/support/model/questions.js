'use strict';

// A question has `ask(ldap)` and `answerIn(tree)`, whose results must be equal, and a `label`.

const { groupsOf, userOf, verdictOn } = require('./oracle');
const { isUnder } = require('./tree');

const NOBODY = 'nobody';
const IN_CHAIN = '1.2.840.113556.1.4.1941';

function singleTests(server, { people, groups, subFolder, userNames, groupNames, titles }, userRdn) {
  const groupDNs = groupNames.map((name) => `cn=${name},${groups}`);
  const [first, second, third] = groupDNs;
  return [
    ...groupDNs.map((group) => ({ group })),
    { group: first.toUpperCase() },
    { group: `cn=${groupNames[1]},ou=${subFolder},${groups}` },
    ...userNames.slice(0, 2).map((user) => ({ user })),
    ...userNames.slice(2, 4).map((name) => ({ dn: `${userRdn}=${name.toUpperCase()},${people}` })),
    { attribute: { title: titles[0] } },
    { filter: '(title=c*)' },
    ...(server.hasMemberOf ? [{ attribute: { memberOf: first } }, { filter: `(memberOf=${second})` }] : []),
    ...(server.dialect === 'active-directory' ? [{ filter: `(memberOf:${IN_CHAIN}:=${third})` }] : []),
  ];
}

/** With `hasGroupsInProfile`, the strategies must put `groups` and `memberOf` in the profile, and know groups by name. */
function createQuestions({ server, layout, dice, compoundCount, hasGroupsInProfile }) {
  const names = hasGroupsInProfile ? [layout.groupNames[0], layout.unrelatedNames[0]] : [];
  const tests = [
    ...singleTests(server, layout, server.dialect === 'active-directory' ? 'cn' : 'uid'),
    ...names.map((group) => ({ group })),
  ];
  const simpleRules = [...tests, ...tests.map((test) => ({ not: test }))];
  const compoundRules = Array.from({ length: compoundCount }, () => ({
    [dice.pick(['all', 'any'])]: [dice.pick(simpleRules), dice.pick(simpleRules)],
  }));

  // A domain also has groups of its own, such as Domain Users.
  const listed = (dns = []) =>
    dns
      .map((dn) => dn.toLowerCase())
      .filter((dn) => isUnder(dn, layout.root))
      .sort()
      .join(' + ');
  const summary = (serial, dn, title, groups, memberOf) =>
    [serial, dn.toLowerCase(), title, ...(hasGroupsInProfile ? [listed(groups), listed(memberOf)] : [])].join(
      ' | ',
    );
  const ofProfile = (profile) => {
    if (!profile) return NOBODY;
    const { sn, title, memberof } = profile.attributes;
    return summary(sn[0], profile.dn, title?.[0], profile.groups, memberof);
  };
  const ofUser = (tree, user) =>
    user ? summary(user.serial, user.dn, user.title, groupsOf(tree, user), user.memberOf) : NOBODY;
  const labelOf = (subject) => (subject.dn ? `the session of ${subject.serial} at ${subject.dn}` : subject);

  const check = (subject) => (rule) => ({
    label: `check ${labelOf(subject)}: ${JSON.stringify(rule)}`,
    ask: (ldap) => ldap.check(subject, rule),
    answerIn(tree) {
      const user = userOf(tree, layout, subject);
      return user ? verdictOn(tree, user, rule) : false;
    },
  });

  return {
    login: (name, password, onProfile = () => {}) => ({
      label: `login ${name} with "${password}"`,
      ask: (ldap) =>
        ldap.login(name, password).then(
          (profile) => {
            onProfile(profile);
            return ofProfile(profile);
          },
          (error) => (error.status === 401 ? NOBODY : Promise.reject(error)),
        ),
      answerIn(tree) {
        const user = userOf(tree, layout, name);
        return ofUser(tree, user?.password === password ? user : undefined);
      },
    }),
    simpleChecks: (subject) => simpleRules.map(check(subject)),
    /** All that can be asked about a login name or a session without a password. */
    about: (subject) => [
      {
        label: `lookup ${labelOf(subject)}`,
        ask: async (ldap) => ofProfile(await ldap.lookup(subject)),
        answerIn: (tree) => ofUser(tree, userOf(tree, layout, subject)),
      },
      {
        label: `groupsOf ${labelOf(subject)}`,
        ask: async (ldap) => listed(await ldap.groupsOf(subject)),
        answerIn(tree) {
          const user = userOf(tree, layout, subject);
          return listed(user && groupsOf(tree, user));
        },
      },
      ...['valid-user', ...simpleRules, ...compoundRules].map(check(subject)),
    ],
  };
}

module.exports = { createQuestions };
