// Apilist prints the module's public API, one declaration a line. CI compares
// its output with api.txt, so that a break cannot land unseen. After adding to
// the API, run this in the module's root:
//
//	go run ./internal/apilist > api.txt
package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"log"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
)

func main() {
	lines, err := list("./...")
	if err != nil {
		log.Fatal("apilist: ", err)
	}
	fmt.Println(strings.Join(lines, "\n"))
}

// list describes the importable packages that match a pattern.
func list(pattern string) ([]string, error) {
	cmd := exec.Command("go", "list", "-export", "-deps", "-f", "{{.ImportPath}}\t{{.Name}}\t{{.DepOnly}}\t{{.Export}}", pattern)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, err
	}
	exports, public := map[string]string{}, map[string]bool{}
	for line := range strings.Lines(string(out)) {
		f := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		path, name, depOnly, export := f[0], f[1], f[2], f[3]
		exports[path] = export
		if depOnly == "false" && name != "main" && export != "" && !strings.Contains(path+"/", "/internal/") {
			public[path] = true
		}
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	var lines []string
	for _, path := range slices.Sorted(maps.Keys(public)) {
		pkg, err := imports.Import(path)
		if err != nil {
			return nil, err
		}
		lines = append(lines, describe(pkg)...)
	}
	return lines, nil
}

func describe(pkg *types.Package) (lines []string) {
	qualify := func(other *types.Package) string {
		if other == pkg {
			return ""
		}
		return other.Name()
	}
	_, dir, _ := strings.Cut(pkg.Path(), "heapwright/")
	add := func(text string) { lines = append(lines, dir+": "+text) }
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch object := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			add(types.ObjectString(object, qualify) + " = " + object.Val().ExactString())
		case *types.TypeName:
			describeType(object, qualify, add)
		default:
			add(types.ObjectString(object, qualify))
		}
	}
	return lines
}

func describeType(object *types.TypeName, qualify types.Qualifier, add func(string)) {
	t := object.Type()
	name := types.TypeString(t, qualify)
	if s, ok := t.Underlying().(*types.Struct); ok {
		add(fmt.Sprintf("type %s struct, comparable: %t", name, types.Comparable(t)))
		for field := range s.Fields() {
			if field.Exported() {
				add(fmt.Sprintf("field %s.%s %s", object.Name(), field.Name(), types.TypeString(field.Type(), qualify)))
			}
		}
	} else {
		// An interface is one line, since adding a method to it is a break.
		add("type " + name + " " + types.TypeString(t.Underlying(), qualify))
	}
	byValue := types.NewMethodSet(t)
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if m := method.Obj(); m.Exported() {
			receiver := object.Name()
			if byValue.Lookup(m.Pkg(), m.Name()) == nil {
				receiver = "*" + receiver
			}
			add(fmt.Sprintf("func (%s) %s%s", receiver, m.Name(), strings.TrimPrefix(types.TypeString(m.Type(), qualify), "func")))
		}
	}
}
