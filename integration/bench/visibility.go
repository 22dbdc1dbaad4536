package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// Both policies have a region rule, a clearance rule and a redacted field.
const (
	regoPolicy = `package authz

allow if {
	input.resource.region == input.principal.region
	input.resource.classification <= input.principal.clearance
}

masks.resource.salary.replace.value := "" if not input.principal.hr
`
	cedarPolicy = `permit (principal, action == Action::"can_read", resource)
when { resource.region == principal.region && resource.classification <= principal.clearance };

@redact("salary")
forbid (principal, action == Action::"redact", resource)
unless { principal has hr && principal.hr };
`
	visibilityQuestion = `{"subject": %q, "type": "knowledge_base", "relation": "can_read",
"tenant": "acme", "attributes": {"region": "EU", "clearance": 2}}`
)

func (b *bench) visibility() {
	if b.chosen["visibility-cedar"] {
		b.attempt("visibility with Cedar", *limit, (*bench).cedarRows)
	}
	if b.chosen["visibility-opa"] {
		// Building OPA is no part of the run's time.
		must(servers.OPABinary())
		b.attempt("visibility with OPA", *limit, (*bench).opaRows)
	}
}

func (b *bench) cedarRows() {
	file := filepath.Join(b.dir, "policies.cedar")
	check(os.WriteFile(file, []byte(cedarPolicy), 0o600))
	b.visibilityRows("Cedar", "--cedar-policies", file)
}

func (b *bench) opaRows() {
	opa := must(servers.OPA(b.dir, regoPolicy))
	defer opa.Kill()
	b.visibilityRows("OPA",
		"--opa-url", opa.URL, "--opa-rule", "authz/allow", "--opa-mask-rule", "authz/masks")
}

func (b *bench) visibilityRows(engine string, flags ...string) {
	var scopes, uncached, cached samples
	b.withSite(func(s *site) {
		// With no bypass, a scope asks OpenFGA just what a visibility does.
		w := s.startWorker(append(flags, "--read-token", "bench", "--no-admin-bypass")...)
		s.share()
		for range *rounds {
			scopes = append(scopes, s.scopeWait(w.URL, "no-cache"))
			uncached = append(uncached, s.visibilityWait(w.URL, "no-cache"))
			cached = append(cached, s.visibilityWait(w.URL, ""))
		}
	})
	measured := fmt.Sprintf("%s ms; a scope %.1f ms", uncached.text("%.1f"), scopes.median())
	b.atMost("uncached visibility of 100 ids with "+engine+", against a scope",
		measured, uncached.over(scopes), 1.5)
	measured = fmt.Sprintf("%s ms; uncached %.1f ms", cached.text("%.2f"), uncached.median())
	b.atLeast("cached visibility of 100 ids with "+engine, measured, uncached.over(cached), 20)
}

func (s *site) visibilityWait(workerURL, cacheControl string) float64 {
	return medianWait(cacheControl, func(reader string) *http.Request {
		body := strings.NewReader(fmt.Sprintf(visibilityQuestion, reader))
		url := workerURL + "/v1/visibility"
		return must(http.NewRequestWithContext(s.ctx, http.MethodPost, url, body))
	})
}
