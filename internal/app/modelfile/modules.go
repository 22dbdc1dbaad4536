package modelfile

import (
	"errors"

	"github.com/openfga/language/pkg/go/transformer"
)

// parseModules reads the modules that an fga.mod lists, and makes one model of them.
func parseModules(mod source) (draft, error) {
	listed, err := transformer.TransformModFile(mod.text)
	if err != nil {
		return draft{}, mod.placed(err)
	}
	var (
		parsed = draft{path: mod.path}
		files  []transformer.ModuleFile
		byName = map[string]source{}
	)
	for _, entry := range listed.Contents.Value {
		module, err := readSource(mod.beside(entry.Value))
		if err != nil {
			return draft{}, mod.errorAt(entry.Line, entry.Column, err.Error())
		}
		if err := checkModule(module); err != nil {
			return draft{}, err
		}
		parsed.sources = append(parsed.sources, module)
		files = append(files, transformer.ModuleFile{Name: entry.Value, Contents: module.text})
		byName[entry.Value] = module
	}
	parsed.model, err = transformer.TransformModuleFilesToModel(files, listed.Schema.Value)
	if clashes, ok := errors.AsType[*transformer.ModuleValidationMultipleError](err); ok {
		return draft{}, firstFew(clashes.Errors, func(err error) error {
			clash, ok := errors.AsType[*transformer.ModuleTransformationSingleError](err)
			if !ok || clash.File == "" {
				return mod.placed(err)
			}
			return byName[clash.File].placed(err)
		})
	}
	return parsed, err
}

// checkModule parses a module alone, since the syntax errors of the whole name no file.
func checkModule(module source) error {
	if module.firstWord() != "module" {
		return module.errorAt(0, 0, `a file that an fga.mod lists must start with "module NAME"`)
	}
	_, err := checkSyntax(module)
	return err
}
