package modelfile

import (
	"strings"

	"go.yaml.in/yaml/v3"
)

// parseStore reads the model of a store file, which has it inline or names its file.
func parseStore(store source) (draft, error) {
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(store.text), &document); err != nil {
		return draft{}, store.placed(err)
	}
	var keys struct {
		Inline yaml.Node `yaml:"model"`
		File   yaml.Node `yaml:"model_file"`
	}
	if len(document.Content) > 0 && document.Content[0].Kind == yaml.MappingNode {
		if err := document.Decode(&keys); err != nil {
			return draft{}, store.placed(err)
		}
	}
	inline, file := keys.Inline, keys.File
	switch {
	case inline.Value != "" && file.Value != "":
		return draft{}, store.errorAt(file.Line-1, file.Column-1,
			"the store has both model and model_file: keep one")
	case inline.Value != "":
		return parseText(inlineSource(store, inline))
	case file.Value == "":
		return draft{}, notAModel(store.path, "it has no text under model or model_file")
	}
	named, err := readSource(store.beside(file.Value))
	if err != nil {
		return draft{}, store.errorAt(file.Line-1, file.Column-1, err.Error())
	}
	return parseModel(named)
}

// inlineSource works out where in the store file the model's lines are.
func inlineSource(store source, model yaml.Node) source {
	inline := source{path: store.path, text: model.Value}
	if model.Style&yaml.LiteralStyle == 0 {
		inline.linesAbove = model.Line - 1
		inline.indent = model.Column - 1
		inline.rewrapped = true
		return inline
	}
	// A literal block starts in the line after its "|", and each line has lost the same indent.
	inline.linesAbove = model.Line
	inFile := strings.Split(store.text, "\n")
	for i, line := range strings.Split(model.Value, "\n") {
		if strings.TrimSpace(line) != "" && model.Line+i < len(inFile) {
			inline.indent = len(inFile[model.Line+i]) - len(line)
			break
		}
	}
	return inline
}
