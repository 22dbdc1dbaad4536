package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Severity says how much a finding matters.
type Severity string

const (
	// Error would stop the worker, or lose data.
	Error Severity = "error"
	// Warning leaves the worker running, at a cost or a risk.
	Warning Severity = "warning"
	// Unchecked is for a check that could not be made.
	Unchecked Severity = "unchecked"
	// Info is a trait of the set-up that needs no change.
	Info Severity = "info"
)

// Severities has the gravest first.
var Severities = []Severity{Error, Warning, Unchecked, Info}

// Code names a check. Scripts rely on these, so none is ever renamed.
type Code string

const (
	natsConnection  Code = "nats-connection"
	natsVersion     Code = "nats-version"
	natsPermissions Code = "nats-permissions"
	natsLimits      Code = "nats-limits"
	natsClock       Code = "nats-clock"
	jetStream       Code = "jetstream"
	streamCreation  Code = "stream-creation"
	streamSettings  Code = "stream-settings"
	streamReplicas  Code = "stream-replicas"
	streamRetention Code = "stream-retention"
	consumerSetting Code = "consumer-settings"

	openFGAStore       Code = "openfga-store"
	openFGAVersion     Code = "openfga-version"
	openFGAPermissions Code = "openfga-permissions"
	openFGAClock       Code = "openfga-clock"
	storeClock         Code = "store-clock"
	storeZone          Code = "store-zone"
	storeGrain         Code = "store-grain"
	storeCase          Code = "store-case"
	storeMirrored      Code = "store-mirrored"

	ledgerFormat Code = "ledger-format"
	ledgerStore  Code = "ledger-store"
	ledgerGap    Code = "ledger-gap"
	ledgerRules  Code = "ledger-rules"
	modelRules   Code = "model-rules"

	mappingFile  Code = "mapping"
	inputStreams Code = "input-streams"

	attributePolicy Code = "policy"

	replicaVersions Code = "replica-versions"
	replicaHealth   Code = "replica-health"
)

// Finding is something that an operator should know.
type Finding struct {
	Code     Code     `json:"code"`
	Severity Severity `json:"severity"`
	Cause    string   `json:"cause"`
	Remedy   string   `json:"remedy"`
}

// Pass is a check that found nothing.
type Pass struct {
	Code Code   `json:"code"`
	Says string `json:"says"`
}

// Report is the result of all checks.
type Report struct {
	// OK is set where no finding is an Error.
	OK bool `json:"ok"`
	// Findings has the gravest first.
	Findings []Finding `json:"findings"`
	Passed   []Pass    `json:"passed"`
}

// Count returns how many findings have a severity.
func (r *Report) Count(severity Severity) (count int) {
	for _, f := range r.Findings {
		if f.Severity == severity {
			count++
		}
	}
	return count
}

func (r *Report) add(severity Severity, code Code, cause, remedy string) {
	finding := Finding{Code: code, Severity: severity, Cause: cause, Remedy: remedy}
	r.Findings = append(r.Findings, finding)
}

// addFailure is for a failed call. The edges write one as "what failed (the server's words):
// remedy". Any other is all cause, and gets the remedy that is given.
func (r *Report) addFailure(severity Severity, code Code, err error, remedy string) {
	cause := err.Error()
	if at := strings.LastIndex(cause, "): "); at >= 0 && !strings.HasSuffix(cause, ")") {
		cause, remedy = cause[:at+len(")")], cause[at+len("): "):]
	}
	r.add(severity, code, cause, remedy)
}

// addRefusal is for an error with which a worker refuses to work, which ends in ": remedy".
func (r *Report) addRefusal(code Code, err error) {
	cause, remedy := err.Error(), "correct that"
	if at := strings.LastIndex(cause, ": "); at >= 0 {
		cause, remedy = cause[:at], cause[at+len(": "):]
	}
	r.add(Error, code, cause, remedy)
}

// skip says what an earlier failure kept from being checked.
func (r *Report) skip(code Code, what string) {
	r.add(Unchecked, code, what+" could not be checked", tryAgain)
}

const tryAgain = "mend any error above, and run this again"

// pass notes that a check was made, unless it has a finding.
func (r *Report) pass(code Code, format string, args ...any) {
	if !slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Code == code }) {
		r.Passed = append(r.Passed, Pass{Code: code, Says: fmt.Sprintf(format, args...)})
	}
}

func (r *Report) conclude() {
	rank := func(f Finding) int { return slices.Index(Severities, f.Severity) }
	slices.SortStableFunc(r.Findings, func(a, b Finding) int {
		return cmp.Compare(rank(a), rank(b))
	})
	r.OK = r.Count(Error) == 0
}

func errorIf(fatal bool) Severity {
	if fatal {
		return Error
	}
	return Warning
}

func list(items []string) string { return strings.Join(items, ", ") }
