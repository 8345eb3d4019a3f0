'use strict';

// The right answers, worked out from a tree with no cache and none of the product's code.

const { isUnder } = require('./tree');

const ERROR = 'DIRECTORY_ERROR';

/** Whom a login name or a session means: a user, or `undefined`. */
function userOf(tree, { people }, subject) {
  const means =
    typeof subject === 'string'
      ? ({ names }) => names.includes(subject.toLowerCase())
      : ({ dn, serial }) => dn === subject.dn.toLowerCase() && serial === subject.serial;
  const found = tree.users.filter((user) => isUnder(user.dn, people) && means(user));
  return found.length === 1 && !found[0].isDisabled ? found[0] : undefined;
}

function groupsOf(tree, user) {
  const found = new Set();
  const holdersOf = (dn) => tree.groups.filter(({ members }) => members.includes(dn));
  for (const { dn } of holdersOf(user.dn)) found.add(dn);
  for (const group of found) for (const { dn } of holdersOf(group)) found.add(dn);
  return [...found].sort();
}

/** A rule gives a group's DN, or its name in any folder. */
function groupsMeantBy(tree, nameOrDN) {
  const wanted = nameOrDN.toLowerCase();
  return tree.groups.filter(({ dn }) => dn === wanted || dn.startsWith(`cn=${wanted},`));
}

function matches(tree, user, filter) {
  const [, attribute, value] = /^\((.*?)=(.*)\)$/.exec(filter);
  if (attribute === 'title') return user.title?.startsWith(value.replace('*', '')) ?? false;
  return (attribute === 'memberOf' ? user.memberOf : groupsOf(tree, user)).includes(value);
}

/** `true`, `false` or ERROR. The model puts `not` around single tests only. */
function verdictOn(tree, user, rule) {
  const parts = (rule.all ?? rule.any)?.map((part) => verdictOn(tree, user, part));
  if (rule.all) return parts.find((part) => part !== true) ?? true;
  if (rule.any) return parts.includes(true) || (parts.includes(ERROR) && ERROR);
  if (rule.not) {
    const isUntestable = rule.not.group && groupsMeantBy(tree, rule.not.group).length !== 1;
    return isUntestable ? ERROR : !verdictOn(tree, user, rule.not);
  }
  if (rule.group) {
    const [group, rival] = groupsMeantBy(tree, rule.group);
    return rival ? ERROR : groupsOf(tree, user).includes(group?.dn);
  }
  if (rule.user) return user.names.includes(rule.user);
  if (rule.dn) return user.dn === rule.dn.toLowerCase();
  if (rule.filter) return matches(tree, user, rule.filter);
  if (rule.attribute?.title) return user.title === rule.attribute.title;
  if (rule.attribute) return user.memberOf.includes(rule.attribute.memberOf);
  return rule === 'valid-user';
}

module.exports = { groupsOf, userOf, verdictOn };
