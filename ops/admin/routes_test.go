package admin

import (
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestEachRouteIsDescribedAndServed(t *testing.T) {
	all := new(Service).Handler().(*http.ServeMux)
	public := http.NewServeMux()
	new(Service).ServeProbes(public)
	for _, r := range Routes() {
		if !strings.HasSuffix(r.Summary, ".") || strings.Contains(r.Summary, ". ") {
			t.Errorf("%s: the summary %q is not one sentence", r.Path, r.Summary)
		}
		request := httptest.NewRequest(r.Method, r.Path, nil)
		if _, pattern := all.Handler(request); pattern != r.Method+" "+r.Path {
			t.Errorf("%s %s is served by %q", r.Method, r.Path, pattern)
		}
		_, pattern := public.Handler(request)
		isProbe := slices.Contains([]string{"/metrics", "/healthz", "/readyz"}, r.Path)
		if r.Public != isProbe || (pattern != "") != isProbe {
			t.Errorf("%s: Public is %v, and without a login it is served by %q", r.Path, r.Public, pattern)
		}
		if r.Path == "/v1/status" && (r.Question != nil || r.Answer != reflect.TypeFor[Status]()) {
			t.Errorf("%s takes %v and gives %v", r.Path, r.Question, r.Answer)
		}
	}
}
