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
}

func (e *misfitError) Error() string {
	remedy := "change the model, or set TUPLESYNC_RULES to rules written for it"
	if slices.Contains(e.Fitting, e.Rules) {
		remedy = "they are an edited copy of the preset " + e.Rules + ", which fits it, so mend the edit or the model"
	} else if len(e.Fitting) > 0 {
		remedy = "set TUPLESYNC_RULES to " + strings.Join(e.Fitting, " or ") + ", which fits it"
	}
	return fmt.Sprintf("the rules %q do not fit the model (%s): %s", e.Rules, strings.Join(e.Problems, "; "), remedy)
}

// RetryCause labels the failure in status and metrics.
func (*misfitError) RetryCause() string { return "rules" }

// Fit returns a *misfitError unless the model allows every tuple that the rules can call for.
func (r *Rules) Fit(m *model.Model) error {
	problems := r.problems(m)
	if len(problems) == 0 {
		return nil
	}
	misfit := &misfitError{Rules: r.Name, Problems: problems}
	for _, name := range Presets() {
		if preset, err := Load(name); err == nil && len(preset.problems(m))+len(preset.Warnings(m)) == 0 {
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
		if m.HasRelation(objectType, relation) || (relation == "" && m.HasType(objectType)) {
			warnings = append(warnings, fmt.Sprintf("the model has %s, which the rules %q do not use: the rules %q were written for it",
				sign, r.Name, r.outgrownBy[sign]))
		}
	}
	return warnings
}

func (r *Rules) problems(m *model.Model) []string {
	var problems []string
	add := func(problem string) {
		if !slices.Contains(problems, problem) {
			problems = append(problems, problem)
		}
	}
	writable := func(objectType, relation string) {
		if !m.HasType(objectType) {
			add("the model has no type " + objectType)
		} else if !slices.Contains(m.Writable(objectType), relation) {
			add(fmt.Sprintf("the model has no relation %s that can be written on %s", relation, objectType))
		}
	}

	d := r.Datasource
	for _, objectType := range d.Types {
		if !m.HasType(objectType) {
			add("the model has no type " + objectType)
		}
	}
	for _, t := range r.templates() {
		if forbidden := m.Forbids(t.Fill("a", "b"), ""); forbidden != nil {
			add(forbidden.Problem)
		}
	}
	if d.SharedRelation != "" {
		writable(d.SharedType, d.SharedRelation)
	}
	if r.Public != "" && !m.HasType(tuple.Type(r.Public)) {
		add("the model has no type " + tuple.Type(r.Public))
	}
	for _, relation := range slices.Concat(r.Team.Relations, r.Team.Grantable) {
		writable(r.Team.Type, relation)
	}
	for _, means := range r.Team.inGrants {
		if means.userset != "" && m.HasType(r.Team.Type) && !m.HasRelation(r.Team.Type, means.userset) {
			add(fmt.Sprintf("the model has no relation %s on %s", means.userset, r.Team.Type))
		}
	}
	// Aliases are not checked: one that the model has no use for rejects only the events that use it.
	return problems
}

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
