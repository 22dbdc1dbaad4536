package rules

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// misfitError says that rules call for tuples that a model does not allow.
type misfitError struct {
	Rules    string
	Problems []string
	// Fitting names the presets that do fit the model.
	Fitting []string
	// Unrelated is set if the model has none of any preset's datasources.
	Unrelated bool
}

func (e *misfitError) Error() string {
	if e.Unrelated && slices.Contains(Presets(), e.Rules) {
		// All that such a model lacks would make a long list, and none of it is the point.
		return fmt.Sprintf("the rules %q do not fit the model (%s): set TUPLESYNC_RULES to %s, "+
			"which fits it, or to a file of your own", e.Rules, e.Problems[0], Plain)
	}
	return fmt.Sprintf("the rules %q do not fit the model (%s): %s",
		e.Rules, strings.Join(e.Problems, "; "), e.remedy())
}

func (e *misfitError) remedy() string {
	switch {
	case slices.Contains(e.Fitting, e.Rules):
		return "they are an edited copy of the preset " + e.Rules +
			", which fits it, so mend the edit or the model"
	case len(e.Fitting) > 0:
		return "set TUPLESYNC_RULES to " + strings.Join(e.Fitting, " or ") + ", which fits it"
	}
	return "change the model, or set TUPLESYNC_RULES to rules written for it, " +
		"or to " + Plain + " if the application has no datasources or teams"
}

// RetryCause labels the failure in status and metrics.
func (*misfitError) RetryCause() string { return "rules" }

// Fit returns an error unless the model allows every tuple that the rules can call for.
func (r *Rules) Fit(m *model.Model) error {
	problems := r.problems(m)
	if len(problems) == 0 {
		return nil
	}
	misfit := &misfitError{Rules: r.Name, Problems: problems, Unrelated: PresetFor(m) == Plain}
	for _, name := range Presets() {
		preset, err := Load(name)
		if err != nil || name == Plain {
			continue
		}
		if len(preset.problems(m)) == 0 && len(preset.Warnings(m)) == 0 {
			misfit.Fitting = append(misfit.Fitting, name)
		}
	}
	return misfit
}

// Warnings names the signs that a model, though it fits, was made for other rules.
func (r *Rules) Warnings(m *model.Model) []string {
	var warnings []string
	for _, sign := range slices.Sorted(maps.Keys(r.outgrownBy)) {
		objectType, relation := tuple.SplitUser(sign)
		hasSign := m.HasRelation(objectType, relation) || (relation == "" && m.HasType(objectType))
		if hasSign {
			warnings = append(warnings, fmt.Sprintf(
				"the model has %s, which the rules %q do not use: the rules %q were written for it",
				sign, r.Name, r.outgrownBy[sign]))
		}
	}
	return warnings
}

// problems lists what the rules need and the model lacks. Aliases are not checked: one that the
// model has no use for rejects only the events that use it.
func (r *Rules) problems(m *model.Model) []string {
	check := fitCheck{model: m}
	d := r.Datasource
	for _, objectType := range d.Types {
		check.needType(objectType)
	}
	for _, t := range r.templates() {
		if forbidden := m.Forbids(t.Fill("a", "b"), ""); forbidden != nil {
			check.add(forbidden.Problem)
		}
	}
	if d.SharedRelation != "" {
		check.needWritable(d.SharedType, d.SharedRelation)
	}
	// Rules with no datasource are for any model. Only an event that says public needs its type.
	if r.Public != "" && len(d.Types) > 0 {
		check.needType(tuple.Type(r.Public))
	}
	for _, relation := range slices.Concat(r.Team.Relations, r.Team.Grantable) {
		check.needWritable(r.Team.Type, relation)
	}
	for _, means := range r.Team.inGrants {
		if means.userset != "" && m.HasType(r.Team.Type) {
			check.needRelation(r.Team.Type, means.userset)
		}
	}
	return check.problems
}

// fitCheck collects what a model lacks, and names each problem once.
type fitCheck struct {
	model    *model.Model
	problems []string
}

func (c *fitCheck) add(problem string) {
	if !slices.Contains(c.problems, problem) {
		c.problems = append(c.problems, problem)
	}
}

func (c *fitCheck) needType(objectType string) {
	if !c.model.HasType(objectType) {
		c.add("the model has no type " + objectType)
	}
}

func (c *fitCheck) needRelation(objectType, relation string) {
	if !c.model.HasRelation(objectType, relation) {
		c.add(fmt.Sprintf("the model has no relation %s on %s", relation, objectType))
	}
}

func (c *fitCheck) needWritable(objectType, relation string) {
	c.needType(objectType)
	if c.model.HasType(objectType) && !slices.Contains(c.model.Writable(objectType), relation) {
		c.add(fmt.Sprintf("the model has no relation %s that can be written on %s",
			relation, objectType))
	}
}

// templates lists the tuples that a datasource's holders and link call for, with mirrored copies.
func (r *Rules) templates() []Template {
	d := r.Datasource
	templates := slices.Concat(d.Holders[FieldCreator], d.Holders[FieldOwner])
	for _, t := range slices.Clone(templates) {
		if t.ObjectType == d.MirrorFrom {
			t.ObjectType = d.MirrorTo
			templates = append(templates, t)
		}
	}
	if d.HasLink() {
		templates = append(templates, d.Link)
	}
	return templates
}
