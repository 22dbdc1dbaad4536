package opa

import (
	"context"
	"maps"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

const (
	ucastType = "application/vnd.opa.ucast.all+json"
	jsonType  = "application/json"
	// row is what stays unknown.
	row = "input.resource"
)

// input is what a policy reads as input.
type input map[string]any

func newInput(request residual.Request) (input, error) {
	principal, err := request.Principal()
	if err != nil {
		return nil, err
	}
	context, err := request.ContextMembers()
	if err != nil {
		return nil, err
	}
	in := input{"principal": principal, "action": request.Relation, "context": context}
	if request.Tenant != "" {
		in["tenant"] = request.Tenant
	}
	return in, nil
}

// Check asks for a principal with no attributes, which finds a rule that is missing or mistyped,
// and whatever cannot be translated on the paths that such a principal takes.
func (c *Client) Check(ctx context.Context) error {
	_, err := c.Decide(ctx, residual.Request{Subject: "user:check", Relation: "can_read"})
	return err
}

// Decide fails with a *residual.InputError, *residual.PolicyError or *residual.UnavailableError.
func (c *Client) Decide(ctx context.Context, request residual.Request) (residual.Decision, error) {
	in, err := newInput(request)
	if err != nil {
		return residual.Decision{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	policy, err := c.survey(ctx)
	if err != nil {
		return residual.Decision{}, err
	}
	whole, err := c.compile(ctx, in, []string{row}, policy.maskRule)
	if err != nil {
		return residual.Decision{}, err
	}
	allowed := whole.allowed
	if policy.computesValue && !allowed.IsFalse() {
		if err := c.confirmTrue(ctx, in); err != nil {
			return residual.Decision{}, err
		}
	}
	if policy.negatesVariable {
		allowed, err = c.settleMissing(ctx, in, whole)
		if err != nil {
			return residual.Decision{}, err
		}
	}
	allowed = residual.Compact(residual.Simplify(allowed))
	if allowed.Size() > residual.MaxSize {
		return residual.Decision{}, c.refuse("it leaves more than %d tests for each row: "+
			"test a field with `in`, and not once for each item", residual.MaxSize)
	}
	redact, err := c.redactions(ctx, in, whole.masks, policy)
	if err != nil {
		return residual.Decision{}, err
	}
	return residual.Decision{Residual: allowed, Redact: redact}, nil
}

// compiled is one answer of the compile API.
type compiled struct {
	allowed residual.Node
	masks   map[string]any
	// fields has all that OPA's tree reads, and unequal those that it tests with `not ... ==`.
	fields, unequal []string
}

func (c *Client) compile(
	ctx context.Context, in input, unknowns []string, maskRule path,
) (compiled, error) {
	body := map[string]any{"input": in, "unknowns": unknowns}
	if maskRule != nil {
		// OPA takes the name for a whole path only if it starts with "data.".
		ref := "data." + maskRule[0] + maskRule[1:].ref()[len("data"):]
		body["options"] = map[string]any{"maskRule": ref}
	}
	var reply struct {
		Result jsontext.Value `json:"result"`
	}
	if err := c.call(ctx, "/v1/compile/"+c.rule.String(), ucastType, body, &reply); err != nil {
		return compiled{}, err
	}
	// No result denies every row, and an empty query allows every row.
	if reply.Result == nil {
		return compiled{allowed: residual.Constant(false)}, nil
	}
	var result struct {
		Query map[string]any `json:"query"`
		Masks map[string]any `json:"masks"`
	}
	if json.Unmarshal(reply.Result, &result) != nil || result.Query == nil {
		return compiled{}, unavailable("its result has no UCAST query")
	}
	if len(result.Query) == 0 {
		everything := compiled{allowed: residual.Constant(true), masks: result.Masks}
		return everything, c.confirmAlways(ctx, in, unknowns)
	}
	t := translation{refuse: c.refuse}
	allowed, err := t.node(result.Query)
	slices.Sort(t.fields)
	slices.Sort(t.unequal)
	return compiled{
		allowed: residual.And(allowed, residual.Not(t.doubt)),
		masks:   result.Masks,
		fields:  slices.Compact(t.fields),
		unequal: slices.Compact(t.unequal),
	}, err
}

// confirmAlways asks again before every row is allowed. OPA also sends an empty query for a rule
// whose value is a string or a set, and where its own translation gives up on an expression.
func (c *Client) confirmAlways(ctx context.Context, in input, unknowns []string) error {
	bodies, err := c.partial(ctx, c.rule.ref()+" == true", in, unknowns)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(bodies, func(body []expression) bool { return len(body) == 0 }) {
		return c.refuse("OPA's filter allows every row, but the rule is not true for every row: " +
			"make its value true or false, and compare fields only with known values")
	}
	return nil
}

// confirmTrue is needed because OPA's filter takes any value but false for true, even null.
func (c *Client) confirmTrue(ctx context.Context, in input) error {
	bodies, err := c.partial(ctx, c.rule.ref()+" == true", in, []string{row})
	if err == nil && len(bodies) == 0 {
		return c.refuse("OPA's filter allows rows, but the rule's value there is not true: " +
			"write it as `allow if ...`, with each test in its body")
	}
	return err
}

// partial returns the alternatives that remain of a query, in Rego's own terms.
func (c *Client) partial(
	ctx context.Context, query string, in input, unknowns []string,
) ([][]expression, error) {
	var reply struct {
		Result *struct {
			Queries [][]expression `json:"queries"`
		} `json:"result"`
	}
	body := map[string]any{"query": query, "input": in, "unknowns": unknowns}
	if err := c.call(ctx, "/v1/compile", jsonType, body, &reply); err != nil {
		return nil, err
	}
	if reply.Result == nil {
		return nil, unavailable("its reply to /v1/compile has no result")
	}
	return reply.Result.Queries, nil
}

// maxUnsettled bounds the fields whose every combination settleMissing asks about.
const maxUnsettled = 4

// settleMissing tells apart two policies that OPA compiles alike. `not input.resource.x == 1` holds
// where x is missing, and `x := input.resource.x; not x == 1` does not. So it compiles the policy
// again with such fields known to be missing.
func (c *Client) settleMissing(
	ctx context.Context, in input, whole compiled,
) (residual.Node, error) {
	const advice = "it negates a test of a variable, a key or an argument, and OPA's filter " +
		"does not say what becomes of rows that lack %v: use != there, or name the field itself"
	if len(whole.unequal) > maxUnsettled {
		return residual.Node{}, c.refuse(advice, whole.unequal)
	}
	in = maps.Clone(in)
	in["resource"] = map[string]any{}
	var cases []residual.Node
	for combination := range 1 << len(whole.unequal) {
		var tests []residual.Node
		var missing []string
		for i, field := range whole.unequal {
			test := residual.Has(field)
			if combination&(1<<i) != 0 {
				test = residual.Not(test)
				missing = append(missing, field)
			}
			tests = append(tests, test)
		}
		part, err := c.compileWithout(ctx, in, whole, missing)
		if err != nil {
			return residual.Node{}, err
		}
		isMissing := func(field string) bool { return slices.Contains(missing, field) }
		if slices.ContainsFunc(part.unequal, isMissing) {
			return residual.Node{}, c.refuse(advice, missing)
		}
		cases = append(cases, residual.And(append(tests, part.allowed)...))
	}
	return residual.Or(cases...), nil
}

func (c *Client) compileWithout(
	ctx context.Context, in input, whole compiled, missing []string,
) (compiled, error) {
	if len(missing) == 0 {
		return whole, nil
	}
	// With no unknown at all, OPA would take those of the rule's annotation.
	unknowns := []string{"input.nothing"}
	for _, field := range whole.fields {
		if !slices.Contains(missing, field) {
			unknowns = append(unknowns, row+`["`+field+`"]`)
		}
	}
	return c.compile(ctx, in, unknowns, nil)
}
