import { check, flag, listOf, options, text } from '../config/checks';
import { isSendable, MAX_CREDENTIAL_BYTES } from '../directory/users/input';
import type { DiagnoseOptions } from './types';

const credential = check<string>(`text of 1 to ${MAX_CREDENTIAL_BYTES} bytes`, isSendable);
const diagnoseOptions = options({
  username: credential,
  password: credential,
  groups: listOf(text, { allowEmpty: true }),
  discover: flag,
});

export function checkDiagnoseOptions(asked: DiagnoseOptions): ReturnType<typeof diagnoseOptions> {
  const checked = diagnoseOptions(asked, '');
  if (checked.password && !checked.username) throw new TypeError('password needs a username');
  return checked;
}
