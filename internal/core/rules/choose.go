package rules

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/model"
)

// Plain is the preset with no datasources and no teams, which fits any model.
const Plain = "plain"

// PresetFor names the rules to try on a model when nobody has named any. A model that has a
// preset's datasources gets Default, so that a misfit is reported and not hidden behind Plain.
func PresetFor(m *model.Model) string {
	for _, name := range Presets() {
		preset, err := Load(name)
		if err == nil && slices.ContainsFunc(preset.Datasource.Types, m.HasType) {
			return Default
		}
	}
	return Plain
}
