'use strict';

const express = require('express');
const { LdapPooledStrategy, ldapStatus } = require('passport-ldap-pooled');

/** Returns a function that makes strategies, each of which is closed after its test. */
function closedAfterEach() {
  const made = [];
  afterEach(() => Promise.all(made.splice(0).map((strategy) => strategy.close())));
  return (options) => {
    made.push(new LdapPooledStrategy(options));
    return made.at(-1);
  };
}

/** An app with the status router at /status, unguarded unless `options` says otherwise. */
function statusApp(options, ...middleware) {
  return express().use('/status', ...middleware, ldapStatus({ guard: false, ...options }));
}

const decode = (markup) => markup.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));

/** What a reader sees of some markup. */
const textOf = (markup) =>
  decode(markup.replaceAll('<wbr />', '').replace(/<[^>]*>/g, ' '))
    .replace(/\s+/g, ' ')
    .trim();

/** The texts of all cells under a heading. */
function column(markup, heading) {
  const cells = markup.matchAll(/<td[^>]*data-label="([^"]*)"[^>]*>(.*?)<\/td>/gs);
  return [...cells].filter(([, label]) => label === heading).map(([, , content]) => textOf(content));
}

const targetsOf = (markup) =>
  Array.from(markup.matchAll(/\b(?:href|action|src)="([^"]*)"/g), ([, url]) => decode(url));

const headingOf = (markup) => textOf(/<h1.*?<\/h1>/s.exec(markup)[0]);

module.exports = { closedAfterEach, statusApp, textOf, column, targetsOf, headingOf };
