import { PassportStrategy } from '@nestjs/passport';
import passport from 'passport';
import { Strategy } from 'passport-ldap-pooled';

class LdapStrategy extends PassportStrategy(Strategy, 'ldap') {
  async validate(profile) {
    return `validated ${profile.username}`;
  }
}
new LdapStrategy(JSON.parse(process.argv[2]));

const req = { headers: {}, body: { username: 'bob', password: 'bob-password' } };
passport.authenticate('ldap', (error, user) => console.log(error ?? user))(req);
