package opa

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"
)

// surveyLife is how long a survey stands for policies that may have changed.
const surveyLife = time.Second

// survey is what the compile API leaves unsaid, read from the policies themselves.
type survey struct {
	taken time.Time
	rules rules
	// negatesVariable is set if the rule may negate a test of a field that it has read already.
	negatesVariable bool
	// computesValue is set if the rule's value is not written out, and so may be no boolean.
	computesValue bool
	// maskRule is set where it is certain. OPA reads only the annotations of a rule's first
	// definition, and compiles every module again to find them.
	maskRule path
	// rowMasks are the mask rules that read the row.
	rowMasks []path
}

func (c *Client) survey(ctx context.Context) (*survey, error) {
	if last := c.surveyed.Load(); last != nil && time.Since(last.taken) < surveyLife {
		return last, nil
	}
	s := &survey{taken: time.Now()}
	var reply struct {
		Result *[]module `json:"result"`
	}
	if err := c.call(ctx, "/v1/policies", jsonType, nil, &reply); err != nil {
		return nil, err
	}
	if reply.Result == nil {
		return nil, unavailable("its reply to /v1/policies has no result")
	}
	all := rulesOf(*reply.Result)
	s.rules = all
	if err := c.vetRule(all.at(c.rule)); err != nil {
		return nil, err
	}
	if err := c.vetConflicts(all); err != nil {
		return nil, err
	}
	s.computesValue = slices.ContainsFunc(all.at(c.rule), func(r rule) bool {
		value, _ := r.head["value"].(map[string]any)
		return value["type"] != "boolean"
	})
	all.visitReachable(c.rule, func(object map[string]any) {
		s.negatesVariable = s.negatesVariable || negatesVariable(object)
	})
	var possible []path
	possible, s.maskRule = c.maskRules(*reply.Result)
	for _, masks := range possible {
		// OPA takes a mask rule that does not exist for one that masks nothing.
		if len(all.at(masks)) == 0 {
			return nil, c.refuse("OPA has no mask rule %s: correct its name, or load it", masks)
		}
		if readsRow(all, masks) {
			s.rowMasks = append(s.rowMasks, masks)
		}
	}
	c.surveyed.Store(s)
	return s, nil
}

// vetRule is needed because OPA compiles a rule that does not exist as one that denies every row,
// and takes any value but false for true.
func (c *Client) vetRule(definitions rules) error {
	if len(definitions) == 0 {
		return c.refuse("OPA has no such rule: correct TUPLESYNC_OPA_RULE, or load the policy")
	}
	for _, r := range definitions {
		value, _ := r.head["value"].(map[string]any)
		// A shorter path is that of an object, one of whose members may be the rule.
		if len(r.path) < len(c.rule) {
			continue
		}
		mayBeBoolean := slices.Contains([]any{"boolean", "var", "ref", "call"}, value["type"])
		if len(r.path) > len(c.rule) || r.head["key"] != nil && len(asTerms(r.head["ref"])) == 1 ||
			r.head["args"] != nil || !mayBeBoolean {
			return c.refuse("it is not a rule whose value is true or false: name one that is " +
				"written as `allow if ...`")
		}
	}
	return nil
}

// negatesVariable reads compiled Rego, where a field that is used as a key, an item or an argument
// has been moved into a variable. A negated built-in other than == is left out, since its meaning
// for a missing field is the same either way.
func negatesVariable(e expression) bool {
	operator, _ := e.call()
	if e["negated"] != true || len(operator) > 0 && operator[0] != "eq" && operator[0] != "data" {
		return false
	}
	// Each reference starts with a variable, which does not count.
	variables := 0
	visitObjects(e["terms"], func(object map[string]any) {
		switch object["type"] {
		case "var":
			variables++
		case "ref":
			variables--
		}
	})
	return variables > 0
}

func readsRow(all rules, masks path) (reads bool) {
	all.visitReachable(masks, func(object map[string]any) {
		ref := reference(object)
		reads = reads || len(ref) > 0 && ref.overlaps(strings.Split(row, "."))
	})
	return reads
}

// OPA lists a module's annotations only if it was told to parse them, so they are read as text.
var maskAnnotation = regexp.MustCompile(
	`(?m)^#(?:[ \t]*|.*[{,][ \t]*)["']?mask_rule["']?[ \t]*:\s*(?:#\s*)?["']?([A-Za-z_][\w.]*)` +
		// The last group is the name that the annotation stands before.
		`.*\s+(?:#.*\s+)*(?:default\s+)?(\w*)`)

// maskRules finds the mask rule in the settings, or else each that an annotation may attach to the
// rule: those of its package and of the packages above. One that stands on the rule is certain.
// Where nothing names one, it is the rule beside it that is called masks, if there is one.
func (c *Client) maskRules(modules []module) (possible []path, certain path) {
	if c.maskRule != nil {
		return []path{c.maskRule}, c.maskRule
	}
	var own path
	for _, m := range modules {
		if len(rulesOf([]module{m}).at(c.rule)) > 0 {
			own = m.path()
		}
	}
	for _, m := range modules {
		inherited := len(m.path()) < len(own) && strings.Contains(m.Raw, "subpackages")
		if !slices.Equal(m.path(), own) && (!inherited || !m.path().overlaps(own)) {
			continue
		}
		for _, match := range maskAnnotation.FindAllStringSubmatch(m.Raw, -1) {
			masks := slices.Concat(own, strings.Split(match[1], "."))
			if whole, isWhole := strings.CutPrefix(match[1], "data."); isWhole {
				masks = strings.Split(whole, ".")
			}
			possible = append(possible, masks)
			if certain == nil && slices.Equal(slices.Concat(m.path(), path{match[2]}), c.rule) {
				certain = masks
			}
		}
	}
	beside := slices.Concat(own, path{"masks"})
	if len(possible) == 0 && len(rulesOf(modules).at(beside)) > 0 {
		return []path{beside}, beside
	}
	return possible, certain
}
