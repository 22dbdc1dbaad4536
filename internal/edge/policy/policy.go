// Package policy opens the attribute policy's engine that the settings name: OPA, Cedar or none.
package policy

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/cedarpolicy"
	"github.com/tuplesync/tuplesync/internal/core/residual"
	"github.com/tuplesync/tuplesync/internal/edge/opa"
)

// maxCedarBytes is the largest file of Cedar policies.
const maxCedarBytes = 1 << 20

// Settings names the engine, and the fields that filters read. The zero value has no engine.
type Settings struct {
	OPAURL        string        `name:"opa-url" env:"TUPLESYNC_OPA_URL" help:"An OPA server that holds the attribute policy."`
	OPARule       string        `name:"opa-rule" env:"TUPLESYNC_OPA_RULE" help:"The rule in OPA that allows a row, such as authz/allow."`
	OPAMaskRule   string        `name:"opa-mask-rule" env:"TUPLESYNC_OPA_MASK_RULE" help:"The rule in OPA that masks fields, such as authz/masks. Without it, the one in the rule's annotation, or else masks in the rule's package."`
	OPAToken      string        `name:"opa-token" env:"TUPLESYNC_OPA_TOKEN" help:"A bearer token for OPA."`
	OPATokenFile  string        `name:"opa-token-file" env:"TUPLESYNC_OPA_TOKEN_FILE" help:"A file that holds the token for OPA."`
	OPACAFile     string        `name:"opa-ca" env:"TUPLESYNC_OPA_CA_FILE" help:"More authorities to trust for OPA, as PEM."`
	OPATimeout    time.Duration `name:"opa-timeout" env:"TUPLESYNC_OPA_TIMEOUT" default:"5s" help:"How long OPA may take over one answer."`
	CedarPolicies string        `name:"cedar-policies" env:"TUPLESYNC_CEDAR_POLICIES" help:"A file of Cedar policies, in place of OPA."`
	IDField       string        `name:"visibility-id-field" env:"TUPLESYNC_VISIBILITY_ID_FIELD" default:"id" help:"The field that holds a row's id."`
	TenantField   string        `name:"visibility-tenant-field" env:"TUPLESYNC_VISIBILITY_TENANT_FIELD" default:"tenant_id" help:"The field that holds a row's tenant."`
}

// Fields returns the names that filters use.
func (s Settings) Fields() residual.Fields {
	return residual.Fields{ID: s.IDField, Tenant: s.TenantField}.WithDefaults()
}

// Engine decides what a policy asks of each row. It is safe for concurrent use.
type Engine struct {
	opa   *opa.Client
	cedar *cedarpolicy.Policies
}

// Open reads any files, and calls no server.
func Open(s Settings) (*Engine, error) {
	if err := s.Fields().Check(); err != nil {
		return nil, fmt.Errorf(
			"TUPLESYNC_VISIBILITY_ID_FIELD or TUPLESYNC_VISIBILITY_TENANT_FIELD: %w", err)
	}
	usesOPA := s.OPAURL != "" || s.OPARule != "" || s.OPAMaskRule != ""
	switch {
	case usesOPA && s.CedarPolicies != "":
		return nil, errors.New("only one engine can hold the attribute policy: unset " +
			"TUPLESYNC_CEDAR_POLICIES, or else TUPLESYNC_OPA_URL and TUPLESYNC_OPA_RULE")
	case usesOPA:
		return openOPA(s)
	case s.CedarPolicies != "":
		return openCedar(s)
	}
	return &Engine{}, nil
}

func openOPA(s Settings) (*Engine, error) {
	token, err := secrets.Secret("TUPLESYNC_OPA_TOKEN", s.OPAToken, s.OPATokenFile)
	if err != nil {
		return nil, err
	}
	client, err := opa.New(opa.Settings{
		URL:      s.OPAURL,
		Rule:     s.OPARule,
		MaskRule: s.OPAMaskRule,
		Token:    token,
		CAFile:   s.OPACAFile,
		Timeout:  s.OPATimeout,
	})
	if err != nil {
		return nil, err
	}
	return &Engine{opa: client}, nil
}

func openCedar(s Settings) (*Engine, error) {
	text, err := usertext.Read(s.CedarPolicies, maxCedarBytes)
	if err != nil {
		return nil, fmt.Errorf("TUPLESYNC_CEDAR_POLICIES: %w", err)
	}
	policies, err := cedarpolicy.Parse(s.CedarPolicies, text, s.Fields().ID)
	if err != nil {
		return nil, err
	}
	return &Engine{cedar: policies}, nil
}

// Name is opa, cedar or none.
func (e *Engine) Name() string {
	switch {
	case e.opa != nil:
		return "opa"
	case e.cedar != nil:
		return "cedar"
	}
	return "none"
}

// Check finds what can be known before a request. Its error is a *residual.PolicyError about the
// policy that OPA holds at the moment. An OPA that is down is only a warning, since it may start
// later than the worker.
func (e *Engine) Check(ctx context.Context) (warnings []string, err error) {
	switch {
	case e.cedar != nil:
		return e.cedar.Warnings, nil
	case e.opa != nil:
		err = e.opa.Check(ctx)
	}
	if down, isDown := errors.AsType[*residual.UnavailableError](err); isDown {
		return []string{down.Error() + ", so the policy is unchecked"}, nil
	}
	return nil, err
}

// Decide fails with a *residual.InputError, *residual.PolicyError or *residual.UnavailableError.
func (e *Engine) Decide(ctx context.Context, request residual.Request) (residual.Decision, error) {
	switch {
	case e.opa != nil:
		return e.opa.Decide(ctx, request)
	case e.cedar != nil:
		return e.cedar.Decide(request)
	}
	return residual.Decision{Residual: residual.Constant(true), Redact: []string{}}, nil
}

// Close drops idle connections.
func (e *Engine) Close() {
	if e.opa != nil {
		e.opa.Close()
	}
}
