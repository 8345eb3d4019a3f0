import { LdapError, printable } from '../../common/errors';
import { foldDN } from '../../ldap/syntax/dn';
import { andThen } from '../../common/maybe-async';
import type { Directory } from '../directory';
import { isGroupName } from '../groups/names';
import { compileRule, type NameTests, nameTestsIn, type Position } from '../rules/compile';
import { noteMounted } from '../rules/mounted';
import { hasDN, hasName, logsInAs, type Test } from '../rules/tests';
import type { Subject } from '../subject';
import type { Route } from '../views';
import { inForeignGroup } from './foreign-groups';
import type { Candidate } from './qualifiers';
import { isSameServer } from './trees';
import type { DomainUsers } from './users';

type Owners = readonly [Directory, ...Directory[]];

/**
 * Compiles the `user`, `dn` and `group` rules for several domains. Each throws a TypeError for a name that does not
 * belong to exactly one domain.
 */
export function nameTestsAcross(users: DomainUsers, route: Route | undefined, isMounted: boolean): NameTests {
  return {
    user: (name, position) => isUser(users, route, name, position),
    dn: (dn, position) => isEntry(users, dn, position),
    group(group, position) {
      const { isNegated } = position;
      const owners = ownersOfGroup(users, group, position);
      const [owner] = owners;
      const testLocalUser = nameTestsIn(owner.settings).group(group, position);
      const testForeignUser = inForeignGroup({
        trees: users.trees,
        owner,
        route,
        group,
        mustProveNo: isNegated,
      });
      if (isMounted) {
        const rule = isNegated ? { not: { group } } : { group };
        for (const { settings } of owners) noteMounted(settings, compileRule(rule, settings));
      }
      return (subject) => (directoryOf(subject, owners) ? testLocalUser(subject) : testForeignUser(subject));
    },
  };
}

const directoryOf = ({ sources }: Subject, directories: readonly Directory[]): Directory | undefined =>
  directories.find(({ settings }) => settings === sources.settings);

/** A "cannot tell" on either side must not become a plain "no". */
const either = (first: ReturnType<Test>, second: () => ReturnType<Test>): ReturnType<Test> =>
  andThen(first, (one) => one || andThen(second(), (other) => (other === false ? one : other)));

function isUser(users: DomainUsers, route: Route | undefined, typed: string, position: Position): Test {
  const { qualifiers, directories } = users;
  const problem = `${position.name} must name one domain, as in "CORP\\kim" or "kim@corp.example", or it could admit a namesake.`;
  const hasNoSingleDomain = ({ length }: Candidate[]): boolean =>
    length > 1 || (length === 0 && !qualifiers.mayBeClaimedLater(typed));
  if (hasNoSingleDomain(qualifiers.claimants(typed))) throw new TypeError(problem);

  const isNamed = (subject: Subject, claimant: Candidate): ReturnType<Test> => {
    const [name, account] = claimant.names;
    const has = (spelling: string): ReturnType<Test> => hasName(spelling, position.isNegated)(subject);
    if (account === undefined) return has(name);
    // The user filter may find the whole text in any attribute. A login searches for it as the service account.
    const isWhole = (): ReturnType<Test> =>
      either(has(name), () => logsInAs(subject, name, subject.sources.server.service));
    // `kim@corp.example` means the account `kim` only if that whole text finds nobody.
    return andThen(has(account), (isAccount) => {
      if (!isAccount) return either(isAccount, isWhole);
      return andThen(users.homeOf(route, typed), (home) => {
        if (home.obstacle) throw home.obstacle as Error;
        if (home.name === account) return true;
        // The lookup caches the spelling, without which `homeOf` would search at every request.
        const holder = home.directory.lookup(route, name);
        return andThen(holder, (found) => found?.user.dn === subject.user.dn || isWhole());
      });
    });
  };
  return (subject) => {
    const own = directoryOf(subject, directories);
    return andThen(qualifiers.readNetbiosNamesForRule(own, route, typed, position.isNegated), () => {
      const claimants = qualifiers.claimants(typed);
      if (hasNoSingleDomain(claimants)) throw new LdapError('DIRECTORY_ERROR', problem);
      const claimant = claimants.find(({ directory }) => directory === own);
      return claimant !== undefined && isNamed(subject, claimant);
    });
  };
}

function isEntry(users: DomainUsers, dn: string, position: Position): Test {
  const [owner] = ownersOfEntry(users, dn, position);
  const onOwnersServer = users.directories.filter((directory) => isSameServer(directory, owner));
  const test = hasDN(dn);
  return (subject) => {
    if (directoryOf(subject, onOwnersServer)) return test(subject);
    // A domain with other hosts may serve the same entry. Equal DNs are enough to deny access, but not to grant it.
    return position.isNegated && foldDN(subject.user.dn) === foldDN(dn);
  };
}

function ownersOfEntry({ trees }: DomainUsers, dn: string, { name }: Position): Owners {
  const [owner, ...others] = trees.withEntry(dn);
  const about = `${name}, "${printable(dn)}",`;
  if (!owner)
    throw new TypeError(
      `${about} lies in none of the domains. Check it, or set groups.baseDN in its domain.`,
    );
  if (others.some((other) => !isSameServer(owner, other))) {
    throw new TypeError(
      `${about} could lie in more than one domain, since their trees have the same name. ` +
        "Use the guard of that domain's own strategy.",
    );
  }
  return [owner, ...others];
}

export function ownersOfGroup(users: DomainUsers, group: string, position: Position): Owners {
  return isGroupName(group) ? ownersOfName(users, position) : ownersOfEntry(users, group, position);
}

/**
 * Finds the domains that a group's bare name can mean. If none has `groups.baseDN`, the first is returned, and
 * compiling the rule for it reports the missing option.
 */
function ownersOfName({ directories }: DomainUsers, { name }: Position): Owners {
  const baseOf = ({ settings }: Directory): string => foldDN(settings.groups.baseDN ?? '');
  const [owner = directories[0], ...others] = directories.filter((directory) => baseOf(directory) !== '');
  if (others.some((other) => !isSameServer(owner, other) || baseOf(other) !== baseOf(owner)))
    throw new TypeError(`${name} must be a DN, since more than one domain could have a group of that name.`);
  return [owner, ...others];
}
