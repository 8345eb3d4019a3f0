import type { PageUrl } from '../page-url';
import { html, type Markup } from './html';
import { note } from './parts';

export function flushSection(pageUrl: PageUrl): Markup {
  return html`<section class="card">
    <h2>Clear cached answers</h2>
    ${note('This applies to every strategy of the process. The directory is asked again at the next request.')}
    <div class="toolbar">
      <form method="post" action="${pageUrl.here({ action: 'forget' })}">
        <input
          name="who"
          placeholder="User name or DN"
          aria-label="User name or DN"
          autocapitalize="none"
          required
        />
        <button>Forget user</button>
      </form>
      <form method="post" action="${pageUrl.here({ action: 'flush' })}">
        <button class="bad">Flush all caches</button>
      </form>
    </div>
  </section>`;
}

export function forgetButton(pageUrl: PageUrl, dn: string): Markup {
  return html`<form method="post" action="${pageUrl.here({ action: 'forget' })}">
    <button class="small" name="who" value="${dn}" aria-label="Forget ${dn}">Forget</button>
  </form>`;
}
