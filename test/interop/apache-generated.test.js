'use strict';

const fs = require('node:fs');
const { apacheRouter } = require('passport-ldap-pooled/apache');
const { startDirectory } = require('../support');
const { compareWithApache, withoutTree, withTree } = require('../support/apache-generator');

const COUNT = 36;
const MOVE = /^(?:DirectoryIndex|FallbackResource|Rewrite|Action).*/gm;

let directory;
let tallies;
let texts;

beforeAll(async () => {
  directory = await startDirectory();
  const blind = (site) => {
    const file = `${site.top}/blind.conf`;
    fs.writeFileSync(file, site.text.replace(MOVE, ''));
    return withTree(apacheRouter)({ ...site, file });
  };
  const routers = { withTree: withTree(apacheRouter), withoutTree: withoutTree(apacheRouter), blind };
  const run = { seed: 'interop', count: COUNT, directoryUrl: directory.url, routers };
  ({ tallies, texts } = await compareWithApache(run));
}, 300_000);
afterAll(() => directory.stop());

const withFiles = (findings) => findings.map((finding) => ({ ...finding, file: texts.get(finding.seed) }));

test('the router admits nothing that Apache refuses', () => {
  const { wronglyAdmitted, faults, refusedByApache } = tallies.withTree;
  expect(withFiles([...wronglyAdmitted, ...faults])).toEqual([]);
  expect(refusedByApache).toBeGreaterThan(COUNT * 5);
});

test('without the folder tree, it admits more only where it has warned', () => {
  const { wronglyAdmitted, faults, refusedByApache } = tallies.withoutTree;
  expect(withFiles([...wronglyAdmitted.filter(({ isWarned }) => !isWarned), ...faults])).toEqual([]);
  expect(refusedByApache).toBeGreaterThan(COUNT * 5);
});

test('it loads most files, and admits most of what Apache serves', () => {
  const { stopped, refusedMore, servedByApache } = tallies.withTree;
  expect(stopped.length).toBeLessThan(COUNT / 4);
  expect(refusedMore.length).toBeLessThan(servedByApache / 4);
});

test('a router that is not told of the moves is found out', () => {
  expect(tallies.blind.wronglyAdmitted.length).toBeGreaterThan(0);
});
