#pragma once

// All the framework that these tests need; main.cpp runs them.

#include <stdexcept>
#include <string>

namespace faiss_falconnpp::tests {

/// Not a std::exception, so that no test takes it for an error of the core.
struct Failure {
    std::string where;
};

bool register_test(const char* name, void (*body)());

/// The message of the `Error` that a call must throw.
template <class Error, class Call>
std::string message_of(const Call& call) {
    try {
        call();
    } catch (const Error& error) {
        return error.what();
    }
    throw Failure{"nothing was thrown"};
}

/// Printed if the test fails: which case of a loop was running.
inline std::string current_case;

}  // namespace faiss_falconnpp::tests

#define TEST(name)                                                    \
    static void name();                                               \
    static const bool name##_registered = register_test(#name, name); \
    static void name()

#define CHECK(...)                                                  \
    do {                                                            \
        if (!(__VA_ARGS__)) {                                       \
            throw Failure{__FILE__ ":" + std::to_string(__LINE__) + \
                          ": " #__VA_ARGS__};                       \
        }                                                           \
    } while (false)
