// core_tests [NAME...] runs the tests whose names hold a NAME, or all.
// core_tests --digest prints a hash of saved files and results, to compare builds.

#include <algorithm>
#include <cinttypes>
#include <cstdio>
#include <string_view>
#include <vector>

#include "check.h"
#include "support.h"

namespace faiss_falconnpp::tests {
namespace {

struct Test {
    std::string_view name;
    void (*body)();
};

std::vector<Test>& all_tests() {
    static std::vector<Test> tests;
    return tests;
}

bool passes(const Test& test) {
    current_case.clear();
    std::string cause;
    try {
        test.body();
        std::printf("ok   %s\n", test.name.data());
        return true;
    } catch (const Failure& failure) {
        cause = failure.where;
    } catch (const std::exception& error) {
        cause = error.what();
    }
    std::printf("FAIL %s [%s]\n     %s\n", test.name.data(), current_case.c_str(),
                cause.c_str());
    return false;
}

}  // namespace

bool register_test(const char* name, void (*body)()) {
    all_tests().push_back({name, body});
    return true;
}

}  // namespace faiss_falconnpp::tests

int main(int argc, char** argv) {
    using namespace faiss_falconnpp::tests;
    const std::vector<std::string_view> names(argv + 1, argv + argc);
    if (names.size() == 1 && names[0] == "--digest") {
        std::printf("%016" PRIx64 "\n", digest_of_lives());
        return 0;
    }
    std::setvbuf(stdout, nullptr, _IOLBF, 0);
    int ran = 0;
    int failed = 0;
    for (const Test& test : all_tests()) {
        const auto picks = [&](auto name) { return contains(test.name, name); };
        if (names.empty() || std::any_of(names.begin(), names.end(), picks)) {
            ++ran;
            failed += passes(test) ? 0 : 1;
        }
    }
    std::printf("%d tests ran, %d failed\n", ran, failed);
    return ran > 0 && failed == 0 ? 0 : 1;
}
